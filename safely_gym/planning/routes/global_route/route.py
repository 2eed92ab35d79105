"""What a route search is told about the robot, and what it gives back."""

from typing import NamedTuple

import numpy as np

from safely_gym.arrays import Floats


class Steering(NamedTuple):
    """How a robot can move."""

    turning_radius: float = 0.0  # m; 0 if it can move sideways or turn on the spot
    forward: bool = True
    reverse: bool = False
    reverse_cost: float = 1.0  # of a metre in reverse, where one forwards costs 1
    stride: float = 0.0  # m: the least length of one time step, if it has a least speed


HOLONOMIC = Steering()


class Route(NamedTuple):
    """P ≥ 2 points from the start to the goal, joined by straight legs. Arcs have many points.

    Each gear is that of the leg that arrives at its point, and the first is that of the first leg.
    So the robot changes gear at point i if gears[i + 1] differs from gears[i]. Without a turning
    radius, the headings belong to the legs in the same way.
    """

    points: Floats  # (P, d), in m
    headings: Floats  # (P,): of the body, seen from above, in rad; they do not jump by 2π
    gears: Floats  # (P,): +1 forwards and −1 in reverse
    lengths: Floats  # (P,): the distance driven from the start, in m


def make_route(points: Floats, headings: Floats, gears: Floats) -> Route:
    """A route with its lengths worked out."""
    legs = points[1:] - points[:-1]
    lengths = np.zeros(len(points))
    np.cumsum(np.sqrt((legs * legs).sum(axis=1)), out=lengths[1:])
    return Route(points, headings, gears, lengths)


def route_along(path: Floats, heading: float, gear: float) -> Route:
    """The route along `path` (P, d) for a robot that starts at `heading` and turns on the spot."""
    legs = gear * (path[1:] - path[:-1])
    courses = np.concatenate([[heading], np.arctan2(legs[:, 1], legs[:, 0])])
    turns = (courses[1:] - courses[:-1] + np.pi) % (2 * np.pi) - np.pi
    headings = heading + np.cumsum(turns * legs[:, :2].any(axis=1))
    return make_route(path, np.concatenate([headings[:1], headings]), np.full(len(path), gear))
