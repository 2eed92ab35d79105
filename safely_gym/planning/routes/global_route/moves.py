"""The moves of a robot with a turning radius: an arc, and then a straight."""

import math
from typing import NamedTuple

from safely_gym.arrays import Floats
from safely_gym.compiled import inlined
from safely_gym.model.walls.points import Point
from safely_gym.model.walls.space import Space, discomfort, is_passable, roominess
from safely_gym.planning.routes.global_route.route import Steering

_CHORD_ANGLE = math.radians(7.5)  # arcs are checked, and returned, as chords of at most this
_TEST_CHORDS = 16  # of a whole circle, when asking whether there is room to go on
_GEAR_CHANGE_COST = 1.5  # in turning radii
_TURN_COST = 0.15  # in turning radii, for each radian


class Pose(NamedTuple):
    x: float
    y: float
    heading: float


class Move(NamedTuple):
    gear: float  # +1 or −1
    turn: float  # rad: the change of heading along the arc
    arc: float  # m
    straight: float  # m


@inlined
def load_pose(poses: Floats, row: int) -> Pose:
    return Pose(poses[row, 0], poses[row, 1], poses[row, 2])


@inlined
def load_move(moves: Floats, row: int) -> Move:
    return Move(moves[row, 0], moves[row, 1], moves[row, 2], moves[row, 3])


@inlined
def store_move(moves: Floats, row: int, move: Move) -> None:
    for i in range(len(move)):
        moves[row, i] = move[i]


@inlined
def turn_to(angle: float) -> float:
    """The same angle in [0, 2π). One that rounding has made all but a whole turn is 0."""
    angle %= math.tau
    return angle if 1e-7 < angle < math.tau - 1e-7 else 0.0


@inlined
def position(pose: Pose) -> Point:
    return pose.x, pose.y, 0.0


@inlined
def driven(pose: Pose, gear: float, turn: float, length: float) -> Pose:
    """The pose after driving `length` along an arc that changes the heading by `turn`."""
    half = 0.5 * turn
    chord = gear * length * (math.sin(half) / half if abs(half) > 1e-9 else 1.0)
    course = pose.heading + half
    return Pose(
        pose.x + chord * math.cos(course), pose.y + chord * math.sin(course), pose.heading + turn
    )


@inlined
def leg_count(move: Move) -> int:
    """How many straight legs stand for a move: the arc's chords, and its straight."""
    return math.ceil(abs(move.turn) / _CHORD_ANGLE) + (move.straight > 0.0)


@inlined
def after_legs(pose: Pose, move: Move, legs: int) -> Pose:
    """The pose after the first `legs` legs of a move."""
    chords = math.ceil(abs(move.turn) / _CHORD_ANGLE)
    share = legs / chords if legs < chords else 1.0
    pose = driven(pose, move.gear, share * move.turn, share * move.arc)
    return driven(pose, move.gear, 0.0, move.straight) if legs > chords else pose


@inlined
def shot(pose: Pose, gear: float, side: float, radius: float, target: Point) -> tuple[Move, float]:
    """The move that turns to one `side` (+1 is anticlockwise) until it can go straight to `target`.

    Also returns by how much it misses, which it does if the target is inside its turning circle.
    """
    cos = gear * math.cos(pose.heading)
    sin = gear * math.sin(pose.heading)
    ahead = (target[0] - pose.x) * cos + (target[1] - pose.y) * sin
    outward = radius - side * ((target[1] - pose.y) * cos - (target[0] - pose.x) * sin)
    from_centre = math.sqrt(ahead * ahead + outward * outward)
    straight = math.sqrt(max(from_centre * from_centre - radius * radius, 0.0))
    angle = turn_to(math.atan2(ahead, outward) - math.atan2(straight, radius))
    return Move(gear, side * angle, radius * angle, straight), max(radius - from_centre, 0.0)


@inlined
def cut_short(move: Move, length: float) -> Move:
    """The first `length` of a move, which is extended straight on if it is shorter."""
    if move.arc <= length:
        return Move(move.gear, move.turn, move.arc, length - move.arc)
    return Move(move.gear, move.turn * length / move.arc, length, 0.0)


@inlined
def move_cost(steering: Steering, move: Move, last_gear: float) -> float:
    """The cost of a move in the open, in m, after one in `last_gear`, which is 0 at the start."""
    radius = steering.turning_radius
    cost = move.arc + move.straight
    if move.gear < 0.0 and steering.forward:
        cost *= steering.reverse_cost
    if move.gear * last_gear < 0.0:
        cost += _GEAR_CHANGE_COST * radius
    return cost + _TURN_COST * radius * abs(move.turn)


@inlined
def move_discomfort(space: Space, steering: Steering, pose: Pose, move: Move) -> float:
    """What a move costs for its lack of room, in m; infinite if it touches anything."""
    legs = leg_count(move)
    chords = legs - (move.straight > 0.0)
    # A robot with a least speed cuts the inside of an arc by this much.
    sag = min(steering.stride**2 / (8.0 * steering.turning_radius), steering.turning_radius)
    sag *= move.gear if move.turn > 0.0 else -move.gear
    total = 0.0
    here = pose
    for leg in range(legs):
        there = after_legs(pose, move, leg + 1)
        length = move.arc / chords if leg < chords else move.straight
        worst = 1.0
        for inside in range(2 if leg < chords and sag != 0.0 else 1):
            x = -inside * sag * math.sin(here.heading)
            y = inside * sag * math.cos(here.heading)
            roomy = roominess(space, (here.x + x, here.y + y, 0.0), (there.x + x, there.y + y, 0.0))
            if not inside and not is_passable(roomy[0]):
                return math.inf
            worst = min(worst, roomy[0])
        total += length * discomfort(worst)
        here = there
    return total


@inlined
def room_to_go_on(space: Space, pose: Pose, gear: float, radius: float) -> float:
    """How much of a circle to either side is free, from 0 to 1. A straight counts for less."""
    most = 0.0
    for option in range(3):
        turn = (1.0, -1.0, 0.0)[option] * math.tau / _TEST_CHORDS
        here = pose
        free = 0
        while free < _TEST_CHORDS and most < 1.0:
            there = driven(here, gear, turn, radius * math.tau / _TEST_CHORDS)
            if roominess(space, position(here), position(there))[0] <= 0.3:
                break
            here = there
            free += 1
        most = max(most, (0.75 if turn == 0.0 else 1.0) * free / _TEST_CHORDS)
    return most
