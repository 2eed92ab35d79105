"""An estimate of the cost from a pose to the goal, which guides the search."""

import math
from typing import NamedTuple

import numpy as np

from safely_gym.arrays import Floats
from safely_gym.compiled import inlined, kernel
from safely_gym.model.walls.links import link_cost
from safely_gym.model.walls.points import Point, as_point, distance, load
from safely_gym.model.walls.space import Space, is_passable, roominess
from safely_gym.model.walls.ways import Graph, Ways, join, place_of
from safely_gym.planning.routes.global_route.moves import Pose, position
from safely_gym.planning.routes.global_route.route import Steering

_LOOK_BACK = 2  # corners, when the one that was being followed has gone out of sight


class Guide(NamedTuple):
    """The way for a robot that could turn on the spot."""

    graph: Graph
    ways: Ways  # for poses that have lost sight of the path
    path: Floats  # (P, 3): the taut path from the start
    remaining: Floats  # (P,): the cost from each of its corners
    goal: Point
    tolerance: float


def make_guide(graph: Graph, ways: Ways, path: Floats, goal: Floats, tolerance: float) -> Guide:
    """The guide along `path` (P, 2), which `ways` gave for `goal` (2,) and its `tolerance`."""
    corners = np.zeros((len(path), 3))
    corners[:, :2] = path
    remaining = np.zeros(len(path))
    _add_up(graph.space, corners, remaining)
    return Guide(graph, ways, corners, remaining, as_point(goal), float(tolerance))


@kernel
def _add_up(space: Space, path: Floats, remaining: Floats) -> None:
    for i in range(len(path) - 2, -1, -1):
        roomy, wanted = roominess(space, load(path, i), load(path, i + 1))
        length = distance(load(path, i), load(path, i + 1))
        remaining[i] = remaining[i + 1] + link_cost(space, length, roomy, wanted)


@inlined
def _turning_cost(steering: Steering, pose: Pose, target: Point, tolerance: float) -> float:
    """About how much more than the distance it costs to turn towards `target` and drive there."""
    radius = steering.turning_radius
    x = target[0] - pose.x
    y = target[1] - pose.y
    ahead = x * math.cos(pose.heading) + y * math.sin(pose.heading)
    aside = abs(y * math.cos(pose.heading) - x * math.sin(pose.heading))
    angle = math.atan2(aside, ahead if steering.forward else -ahead)
    cost = radius * (angle - math.sin(angle))
    both_gears = steering.forward and steering.reverse
    if both_gears:
        backing = radius * (math.pi - angle - math.sin(angle))
        cost = min(cost, backing + (steering.reverse_cost - 1.0) * math.hypot(x, y))
    if math.hypot(ahead, radius - aside) < radius - tolerance:  # inside a turning circle
        cost += radius * (1.0 if both_gears else math.pi)
    return cost


@inlined
def estimate(guide: Guide, steering: Steering, pose: Pose, corner: int) -> tuple[float, int, Point]:
    """The cost from `pose`, the corner of the path to follow from there, and a point to aim at.

    `corner` is the one that was followed to get there.
    """
    space = guide.graph.space
    here = position(pose)
    last = len(guide.path) - 1
    cost = math.inf
    tried = corner
    while max(corner - _LOOK_BACK, 1) <= tried <= last:
        target = load(guide.path, tried)
        roomy, wanted = roominess(space, here, target)
        through = link_cost(space, distance(here, target), roomy, wanted) + guide.remaining[tried]
        if is_passable(roomy) and through <= 1.001 * cost:
            cost = through
            if tried < corner:
                corner = tried
                break
            corner = tried
            tried += 1
        elif cost == math.inf and tried <= corner:
            tried -= 1
        else:
            break

    # A point that is very near says little about where to head.
    near = 0.5 * steering.turning_radius
    if cost < math.inf:
        aimed = corner
        while aimed < last and distance(here, load(guide.path, aimed)) < near:
            aimed += 1
        target = load(guide.path, aimed)
        is_end = aimed == last
    else:
        stop, cost = join(guide.graph, guide.ways, here)
        while stop >= 0 and distance(here, place_of(guide.graph, guide.ways, stop)) < 2.0 * near:
            stop = guide.ways.following[stop]
        target = place_of(guide.graph, guide.ways, stop)
        is_end = stop < 0
    tolerance = guide.tolerance if is_end else math.inf
    return cost + _turning_cost(steering, pose, target, tolerance), corner, target
