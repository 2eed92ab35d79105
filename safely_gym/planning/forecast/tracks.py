"""Following each person with the model of `walking`, from nothing but the filter's beliefs.

Two successive beliefs say whether a measurement was taken, what it read and how noisy it was.
Where no step of the filter explains a belief, the track starts again from that belief.
"""

import math
from typing import NamedTuple

import numpy as np

from safely_gym.arrays import Bools, Floats
from safely_gym.compiled import inlined
from safely_gym.model import kalman
from safely_gym.planning.forecast.walking import POSITION, SIZE, VELOCITY, Habits

STANDING, WALKING = range(2)

_LEAST_GAIN = 1e-3  # a smaller fall in the filter's variance is taken for rounding
_SAME = 1e-4  # m and m/s: means this close are equal, even in single precision
_MISMATCH = 0.2  # of a measurement's effect on the velocity; more means that it was not one
_LARGEST_SURPRISE = 12.0  # squared deviations on each axis; one stray error counts for no more
_LEAST_FACTOR = 0.02  # on the stated noise


class Gaussians(NamedTuple):
    """For each of N people and each axis. The axes are independent."""

    mean: Floats  # (N, 2, 2)
    covariance: Floats  # (N, 2, 2, 2)


class Filtered(NamedTuple):
    """`Beliefs`, as a kernel takes them."""

    mean: Floats  # (N, 4)
    covariance: Floats  # (N, 4, 4)
    noise: Floats  # (N, 2, 2)
    present: Floats  # (N,)


class Evidence(NamedTuple):
    """Estimates of a factor on the noise, with forgetting."""

    total: Floats
    weight: Floats  # how many errors the total is worth


class Tracks(NamedTuple):
    exists: Bools  # (N,)
    state: Gaussians
    unaided: Gaussians  # an earlier state, moved on with no measurements, to score the model by
    unaided_time: Floats  # (N,): s since then
    walking: Floats  # (N,): the probability that they walk and do not stand
    factor: Floats  # (N,): on the stated noise
    noise: Floats  # (N,): the acceleration variance that results, in (m/s²)²
    crowd: Evidence  # (2,): for those `STANDING` and those `WALKING`
    person: Evidence  # (N,): over the crowd's factor
    last: Filtered  # the beliefs of the last call


class Interval(NamedTuple):
    """What has happened since the last call."""

    elapsed: Floats  # (1,): s
    transition: Floats  # (2, 2)
    spread: Floats  # (2, 2): for a unit of noise
    filter_spread: Floats  # (2,): what that adds to the filter's pp and pv covariances
    robot: Floats  # (2,): its position now


class Scratch(NamedTuple):
    zero: Floats  # (2,)
    position_row: Floats  # (2,)
    spread: Floats  # (2, 2)
    product: Floats  # (2, 2)


class _Reading(NamedTuple):
    """What the filter did on one axis."""

    is_explained: bool
    value: float
    variance: float  # infinite if nothing was measured


def make_gaussians(count: int) -> Gaussians:
    return Gaussians(np.zeros((count, 2, SIZE)), np.zeros((count, 2, SIZE, SIZE)))


def make_filtered(count: int) -> Filtered:
    shapes = (4,), (4, 4), (2, 2), ()
    return Filtered(*(np.zeros((count, *shape)) for shape in shapes))


def make_tracks(count: int) -> Tracks:
    return Tracks(
        exists=np.zeros(count, dtype=np.bool_),
        state=make_gaussians(count),
        unaided=make_gaussians(count),
        unaided_time=np.zeros(count),
        walking=np.zeros(count),
        factor=np.zeros(count),
        noise=np.zeros(count),
        crowd=Evidence(np.zeros(2), np.zeros(2)),
        person=Evidence(np.zeros(count), np.zeros(count)),
        last=make_filtered(count),
    )


def make_scratch() -> Scratch:
    row = np.eye(SIZE)[POSITION].copy()
    return Scratch(np.zeros(SIZE), row, np.zeros((SIZE, SIZE)), np.zeros((SIZE, SIZE)))


@inlined
def follow(
    habits: Habits, interval: Interval, beliefs: Filtered, o: int, tracks: Tracks, scratch: Scratch
) -> None:
    """Bring the track of person o, who is present, up to date."""
    is_explained = tracks.exists[o]
    if is_explained:
        _predict(interval, o, tracks, scratch)
        x = _recover_reading(interval, tracks.last, beliefs, o, int(np.int64(0)))
        y = _recover_reading(interval, tracks.last, beliefs, o, int(np.int64(1)))
        is_explained = x.is_explained and y.is_explained
        is_measured = x.variance + y.variance < math.inf
        is_scored = is_measured and tracks.unaided_time[o] >= habits.scored_time
        if is_scored:
            _score(habits, x, y, o, tracks)
        for axis in range(2):
            reading = y if axis else x
            if is_explained and reading.variance < math.inf:
                kalman.update(
                    SIZE,
                    scratch.position_row,
                    reading.variance,
                    reading.value,
                    tracks.state.mean[o, axis],
                    tracks.state.covariance[o, axis],
                    scratch.product,
                )
    else:
        is_scored = True
        tracks.person.total[o] = 0.0
        tracks.person.weight[o] = 0.0
    if not is_explained:
        _adopt(beliefs, o, tracks.state)
    if is_scored:
        tracks.unaided_time[o] = 0.0
        for axis in range(2):
            for i in range(SIZE):
                tracks.unaided.mean[o, axis, i] = tracks.state.mean[o, axis, i]
                for j in range(SIZE):
                    covariance = tracks.state.covariance[o, axis, i, j]
                    tracks.unaided.covariance[o, axis, i, j] = covariance
    _choose_noise(habits, beliefs, o, tracks)


@inlined
def _predict(interval: Interval, o: int, tracks: Tracks, scratch: Scratch) -> None:
    tracks.unaided_time[o] += interval.elapsed[0]
    for i in range(SIZE):
        for j in range(SIZE):
            scratch.spread[i, j] = tracks.noise[o] * interval.spread[i, j]
    for gaussians in (tracks.state, tracks.unaided):
        for axis in range(2):
            kalman.predict(
                SIZE,
                False,
                interval.transition,
                scratch.zero,
                scratch.spread,
                gaussians.mean[o, axis],
                gaussians.covariance[o, axis],
                scratch.product,
            )


@inlined
def _recover_reading(interval: Interval, last: Filtered, now: Filtered, o: int, p: int) -> _Reading:
    """Undo the filter's update on the axis p, whose velocity is the entry p + 2."""
    v = p + 2
    elapsed = interval.elapsed[0]
    before = last.covariance[o]
    noise = last.noise[o, p, p]
    cross = before[p, v] + elapsed * before[v, v]
    variance = before[p, p] + elapsed * (before[p, v] + cross) + noise * interval.filter_spread[0]
    cross += noise * interval.filter_spread[1]
    expected = last.mean[o, p] + elapsed * last.mean[o, v]
    moved = now.mean[o, p] - expected
    sped_up = now.mean[o, v] - last.mean[o, v]
    gain = 1 - now.covariance[o, p, p] / variance
    is_unmoved = abs(moved) + abs(sped_up) < _SAME
    # A reading of just what was expected shows only in the velocity's variance, which it lowers.
    if not gain > _LEAST_GAIN or (is_unmoved and now.covariance[o, v, v] > before[v, v]):
        return _Reading(is_unmoved, expected, math.inf)
    implied = moved * cross / variance
    is_explained = abs(sped_up - implied) <= _MISMATCH * abs(implied) + _SAME
    return _Reading(is_explained, expected + moved / gain, now.covariance[o, p, p] / gain)


@inlined
def _adopt(beliefs: Filtered, o: int, state: Gaussians) -> None:
    for axis in range(2):
        for i in range(SIZE):
            state.mean[o, axis, i] = beliefs.mean[o, axis + 2 * i]
            for j in range(SIZE):
                state.covariance[o, axis, i, j] = beliefs.covariance[o, axis + 2 * i, axis + 2 * j]


@inlined
def _score(habits: Habits, x: _Reading, y: _Reading, o: int, tracks: Tracks) -> None:
    """Learn from the error of the unaided forecast, which factor on the noise would have fitted."""
    unaided = tracks.unaided
    squared = (x.value - unaided.mean[o, 0, POSITION]) ** 2
    squared += (y.value - unaided.mean[o, 1, POSITION]) ** 2
    variance = x.variance + y.variance
    for axis in range(2):
        variance += unaided.covariance[o, axis, POSITION, POSITION]
    if not variance > 0:
        return
    fitting = tracks.factor[o] * min(squared / variance, _LARGEST_SURPRISE)
    relative = fitting / _crowd_factor(habits, tracks.crowd, tracks.walking[o])
    _add(tracks.person, o, relative, 1.0, habits.person_memory)
    for mode in range(2):
        weight = tracks.walking[o] if mode == WALKING else 1 - tracks.walking[o]
        value = relative * _crowd_factor(habits, tracks.crowd, float(mode))
        _add(tracks.crowd, mode, value, weight, habits.crowd_memory)


@inlined
def _add(evidence: Evidence, index: int, value: float, weight: float, memory: float) -> None:
    kept = 1 - weight / memory
    evidence.total[index] = kept * evidence.total[index] + weight * value
    evidence.weight[index] = kept * evidence.weight[index] + weight


@inlined
def _crowd_factor(habits: Habits, crowd: Evidence, walking: float) -> float:
    prior = habits.crowd_prior
    # A calm spell says little about the next turn, so walkers keep at least the stated noise.
    walks = max((prior + crowd.total[WALKING]) / (prior + crowd.weight[WALKING]), 1.0)
    stands = prior * habits.standing_noise * walks + crowd.total[STANDING]
    stands /= prior + crowd.weight[STANDING]
    return max(walking * walks + (1 - walking) * stands, _LEAST_FACTOR)


@inlined
def _choose_noise(habits: Habits, beliefs: Filtered, o: int, tracks: Tracks) -> None:
    squared_speed = 0.0  # its expectation, so that someone long unmeasured may have set off
    for axis in range(2):
        squared_speed += tracks.state.mean[o, axis, VELOCITY] ** 2
        squared_speed += tracks.state.covariance[o, axis, VELOCITY, VELOCITY]
    tracks.walking[o] = 1 - 1 / (1 + (squared_speed / habits.standing_speed**2) ** 2)
    own = habits.person_prior + tracks.person.total[o]
    own /= habits.person_prior + tracks.person.weight[o]
    tracks.factor[o] = own * _crowd_factor(habits, tracks.crowd, tracks.walking[o])
    tracks.noise[o] = tracks.factor[o] * (beliefs.noise[o, 0, 0] + beliefs.noise[o, 1, 1]) / 2


@inlined
def keep_in_range(robot: Floats, reach: float, o: int, state: Gaussians) -> None:
    """Someone present is within `reach` m of the robot, so bring a mean beyond that back to it.

    The velocities follow as they would a measurement there. The variance does not fall.
    """
    x = state.mean[o, 0, POSITION] - robot[0]
    y = state.mean[o, 1, POSITION] - robot[1]
    excess = 1 - reach / math.sqrt(x * x + y * y)
    for axis in range(2):
        variance = state.covariance[o, axis, POSITION, POSITION]
        if excess > 0 and variance > 0:
            for i in range(SIZE):
                gain = state.covariance[o, axis, i, POSITION] / variance
                state.mean[o, axis, i] -= gain * excess * (y if axis else x)
