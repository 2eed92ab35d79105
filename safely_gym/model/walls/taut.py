"""Pulling a path taut, while it keeps the room that is wanted wherever that can be had.

Each pass reads the points from the back of an array and writes them to its front, so it can
insert points. It returns their new number.
"""

import numpy as np

from safely_gym.arrays import Floats
from safely_gym.compiled import inlined, kernel
from safely_gym.model.walls.points import Point, between, distance, load, nearest_between, store
from safely_gym.model.walls.space import Space, climb, is_passable, roominess

_ROUNDS = 8
_RAMP = 4.0  # a path may go this far for each metre of room that it has yet to gain
_AMPLE = 1.05  # the roominess that points move out to, so that the chords between them have 1
_NEARLY = 0.97  # of a roominess counts as all of it
_BISECTIONS = 12
_LEAST_GAIN = 3e-4  # of the lengths of a corner's legs, for it to be worth cutting


def pull_taut(space: Space, path: Floats) -> Floats:
    """A shorter and roomier path (Q, 3) with the ends of the passable `path` (P, 3)."""
    points = np.empty((16 * len(path) + 512, 3))
    count = len(path)
    points[:count] = path
    count = _drop_points(space, points, count)
    count = _gain_room(space, points, count)
    length = np.inf
    for _ in range(_ROUNDS):
        count = _drop_points(space, points, count)
        count = _cut_corners(space, points, count)
        before = length
        length = _slide_points(space, points, count)
        if length > (1 - _LEAST_GAIN) * before:
            break
    return points[: _drop_points(space, points, count)].copy()


@inlined
def keeps_room(space: Space, a: Point, b: Point) -> bool:
    """Whether the step from a to b has all the room wanted, but for leaving a cramped end."""
    whole = roominess(space, a, b)[0]
    if whole >= 1.0 or not is_passable(whole):
        return whole >= 1.0
    at_a, wanted_a = roominess(space, a, a)
    at_b, wanted_b = roominess(space, b, b)
    if at_b <= 0.0 or 0.0 < whole < _NEARLY * min(at_a, at_b):
        return False
    ramp_a = _RAMP * wanted_a * (1.0 - at_a) / distance(a, b)
    ramp_b = _RAMP * wanted_b * (1.0 - at_b) / distance(a, b)
    if not ramp_a + ramp_b < 1.0:
        return True
    marks = (0.0, ramp_a, 1.0 - ramp_b, 1.0)
    needed = (_NEARLY * at_a if at_a > 0.0 else -np.inf, _NEARLY, _NEARLY * at_b)
    for part in range(3):
        roomy = roominess(space, between(a, b, marks[part]), between(a, b, marks[part + 1]))[0]
        if roomy <= needed[part]:
            return False
    return True


@inlined
def _move_to_back(points: Floats, count: int) -> int:
    """Move all points but the first to the back, and return where they begin."""
    shift = len(points) - count
    for i in range(count - 1, 0, -1):
        store(points, i + shift, load(points, i))
    return shift + 1


@inlined
def _least_roominess(space: Space, a: Point, b: Point, c: Point) -> float:
    least = 1.0
    for leg in range(2):
        least = min(least, roominess(space, b if leg else a, c if leg else b)[0])
    return least


@kernel
def _drop_points(space: Space, points: Floats, count: int) -> int:
    """Leave out each point whose neighbours can be joined directly."""
    written = 1
    for i in range(1, count):
        if i == count - 1 or not keeps_room(space, load(points, written - 1), load(points, i + 1)):
            store(points, written, load(points, i))
            written += 1
    return written


@kernel
def _gain_room(space: Space, points: Floats, count: int) -> int:
    """Move cramped points away from what they pass, and bend steps that are more cramped still."""
    for i in range(1, count - 1):
        a = load(points, i - 1)
        b = load(points, i + 1)
        point = load(points, i)
        roomier = climb(space, point, _AMPLE, 0.5 * distance(a, b), True)[0]
        now = _least_roominess(space, a, point, b)
        # Its steps may lose some room, since they are bent next.
        if _least_roominess(space, a, roomier, b) >= min(now, 0.5 * now):
            store(points, i, roomier)

    read = _move_to_back(points, count)
    written = 1
    while read < len(points):
        a = load(points, written - 1)
        b = load(points, read)
        length = distance(a, b)
        roomy, wanted = roominess(space, a, b)
        has_space = read - written > len(points) // 2
        if has_space and length > 0.1 * wanted and not keeps_room(space, a, b):
            middle = between(a, b, 0.5)
            roomier = climb(space, middle, _AMPLE, 0.5 * length, True)[0]
            improves = _least_roominess(space, a, roomier, b) >= roomy
            read -= 1
            store(points, read, roomier if improves else middle)
        else:
            store(points, written, b)
            written += 1
            read += 1
    return written


@kernel
def _cut_corners(space: Space, points: Floats, count: int) -> int:
    """Replace each corner in the open by the longest chord across it that is in the open too."""
    read = _move_to_back(points, count)
    written = 1
    while read < len(points):
        before = load(points, written - 1)
        corner = load(points, read)
        read += 1
        if read < len(points) and read - written > 2:
            after = load(points, read)
            share = 0.0
            for halving in range(1, _BISECTIONS + 1):
                trial = share + 0.5**halving
                chord = between(corner, before, trial), between(corner, after, trial)
                if roominess(space, chord[0], chord[1])[0] >= 1.0:
                    share = trial
                elif halving >= 5 and share > 0.0:
                    break
            legs = distance(before, corner) + distance(corner, after)
            if share * (legs - distance(before, after)) > _LEAST_GAIN * legs:
                store(points, written, between(corner, before, share))
                written += 1
                corner = between(corner, after, share)
        store(points, written, corner)
        written += 1
    return written


@kernel
def _slide_points(space: Space, points: Floats, count: int) -> float:
    """Slide each point along what it passes, to where the path is shorter. Returns the length."""
    length = distance(load(points, count - 2), load(points, count - 1))
    for i in range(1, count - 1):
        before = load(points, i - 1)
        point = load(points, i)
        after = load(points, i + 1)
        legs = distance(before, point) + distance(point, after)
        trial = between(point, nearest_between(before, after, point), 0.5)
        trial, at_trial, _ = climb(space, trial, _AMPLE, 0.25 * legs, True)
        shorter = distance(before, trial) + distance(trial, after) < legs
        if shorter or roominess(space, point, point)[0] < _NEARLY * min(at_trial, 1.0):
            now = _least_roominess(space, before, point, after)
            better = _least_roominess(space, before, trial, after) >= now
            for leg in range(2):
                better = better and keeps_room(
                    space, trial if leg else before, after if leg else trial
                )
            if better:
                store(points, i, trial)
        length += distance(before, load(points, i))
    return length
