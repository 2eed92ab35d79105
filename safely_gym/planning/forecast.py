"""Beliefs propagated along the horizon, for the obstacles that the robot could come near."""

import math
from typing import Any, NamedTuple

import numpy as np

from safely_gym.arrays import Floats, Ints
from safely_gym.compiled import inlined, kernel
from safely_gym.model import kalman
from safely_gym.model.beliefs import Beliefs
from safely_gym.model.world import World
from safely_gym.planning import vectors
from safely_gym.planning.vectors import Vector


class Forecast(NamedTuple):
    """M obstacles' positions at the steps 0 … T, in the forms of `vectors`."""

    obstacle: Ints  # (M,): its index in the world
    radius: Floats  # (M,)
    mean: Floats  # (M, T + 1, 3)
    covariance: Floats  # (M, T + 1, 6)
    lagged: Floats  # (M, T + 1, 6): the symmetric part of the covariance with the step before


class _Model(NamedTuple):
    dimension: int
    is_walk: bool
    radius: Floats
    transition: Floats
    noise_input: Floats
    inflation: Floats  # (T + 1,)
    sensor_rows: Floats
    sensor_variances: Floats
    scratch: Floats


class Forecaster:
    """Each call overwrites the arrays that the last one returned."""

    def __init__(self, world: World) -> None:
        obstacles, steps = world.obstacles, world.safety.horizon + 1
        count, size = obstacles.start.shape
        self._model = _Model(
            world.dimension,
            kalman.are_random_walks(obstacles),
            obstacles.radius,
            obstacles.transition,
            obstacles.noise_input,
            np.concatenate([[min(world.safety.inflation[0], 1.0)], world.safety.inflation]),
            *kalman.independent_readings(world.sensor)[1:],
            np.zeros((4, size, size)),
        )
        self._out = Forecast(
            np.zeros(count, dtype=np.int64),
            np.zeros(count),
            *(np.zeros((count, steps, width)) for width in (3, 6, 6)),
        )

    def near(
        self, beliefs: Beliefs, reach: Floats, deviations: float, readings: int = 0
    ) -> Forecast:
        """The obstacles that come within `deviations` standard deviations of `reach`.

        `reach` (T + 1, 2, 3) holds a box round all the positions that the robot can have at each
        step. With `readings`, the covariances are as if each obstacle were measured that many
        times at the next step; which obstacles are returned does not depend on it.
        """
        arrays = beliefs.mean, beliefs.covariance, beliefs.drift, beliefs.noise, beliefs.present
        count = _propagate(self._model, *arrays, reach, deviations, readings, self._out)
        return Forecast._make([array[:count] for array in self._out])


@inlined
def distance_to_box(point: Vector, box: Floats) -> float:
    x = max(max(box[0, 0] - point[0], point[0] - box[1, 0]), 0.0)
    y = max(max(box[0, 1] - point[1], point[1] - box[1, 1]), 0.0)
    z = max(max(box[0, 2] - point[2], point[2] - box[1, 2]), 0.0)
    return vectors.norm((x, y, z))


@kernel
def _propagate(
    model: _Model,
    means: Floats,
    covariances: Floats,
    drifts: Floats,
    noises: Floats,
    present: Floats,
    reach: Floats,
    deviations: float,
    readings: int,
    out: Forecast,
) -> int:
    """Returns how many obstacles it kept."""
    count: Any = np.int64(0)  # not a literal 0, for which Numba would compile `_follow` again
    shift, spread = model.scratch[0, 0], model.scratch[1]
    for o in range(len(means)):
        if present[o] == 0:
            continue
        kalman.disturbance(model.noise_input[o], drifts[o], noises[o], shift, spread)
        if model.is_walk and _walk_stays_far(model, o, means[o], covariances[o], reach, deviations):
            continue
        out.obstacle[count], out.radius[count] = o, model.radius[o]
        _follow(model, o, means[o], covariances[o], 0 * readings, out, count)
        if _comes_near(out, count, reach, deviations):
            if readings > 0:
                _follow(model, o, means[o], covariances[o], readings, out, count)
            count += 1
    return count


@inlined
def _walk_stays_far(
    model: _Model, o: int, mean: Floats, covariance: Floats, reach: Floats, deviations: float
) -> bool:
    """A random walk's mean and variance grow in proportion to time, so this needs no filter."""
    start = vectors.position(mean, model.dimension)
    shift = vectors.position(model.scratch[0, 0], model.dimension)
    now, growth = 0.0, 0.0
    for i in range(model.dimension):
        now_row, growth_row = 0.0, 0.0
        for j in range(model.dimension):
            now_row += abs(covariance[i, j])
            growth_row += abs(model.scratch[1, i, j])
        now, growth = max(now, now_row), max(growth, growth_row)
    for t in range(len(reach) - 1, 0, -1):
        scale = max(model.inflation[t], model.inflation[t - 1]) * deviations
        needed = model.radius[o] + vectors.norm(shift) + scale * math.sqrt(now + t * growth)
        if distance_to_box(vectors.along(start, float(t), shift), reach[t]) < needed:
            return False
    return True


@inlined
def _comes_near(out: Forecast, k: int, reach: Floats, deviations: float) -> bool:
    for t in range(len(reach) - 1, 0, -1):
        mean = vectors.vector(out.mean[k, t])
        travel = vectors.norm(vectors.minus(mean, vectors.vector(out.mean[k, t - 1])))
        deviation = max(
            vectors.largest_width(vectors.matrix(out.covariance[k, t])),
            vectors.largest_width(vectors.matrix(out.covariance[k, t - 1])),
        )
        if distance_to_box(mean, reach[t]) < out.radius[k] + travel + deviations * deviation:
            return True
    return False


@inlined
def _follow(
    model: _Model,
    o: int,
    first_mean: Floats,
    first_covariance: Floats,
    readings: int,
    out: Forecast,
    k: int,
) -> None:
    size, dimension = len(first_mean), model.dimension
    shift, mean, spread = model.scratch[0, 0], model.scratch[0, 1], model.scratch[1]
    covariance, product = model.scratch[2], model.scratch[3]
    for i in range(size):
        mean[i] = first_mean[i]
        for j in range(size):
            covariance[i, j] = first_covariance[i, j]
    for t in range(len(model.inflation)):
        if t > 0:
            both = model.inflation[t] * model.inflation[t - 1]
            if model.is_walk:
                _pack(covariance, dimension, both, out.lagged[k, t])
            transition = model.transition[o]
            kalman.predict(
                size, model.is_walk, transition, shift, spread, mean, covariance, product
            )
            if not model.is_walk:
                _pack(product, dimension, both, out.lagged[k, t])
        for i in range(dimension):
            out.mean[k, t, i] = mean[i]
        if t == 1 and readings > 0:
            for j in range(len(model.sensor_rows)):
                row, expected = model.sensor_rows[j], 0.0
                for i in range(size):
                    expected += row[i] * mean[i]
                variance = model.sensor_variances[j] / readings
                kalman.update(size, row, variance, expected, mean, covariance, product)
        _pack(covariance, dimension, model.inflation[t] ** 2, out.covariance[k, t])


@inlined
def _pack(full: Floats, dimension: int, scale: float, packed: Floats) -> None:
    packed[0], packed[1] = scale * full[0, 0], scale * full[1, 1]
    packed[3] = scale * (full[0, 1] + full[1, 0]) / 2
    if dimension == 3:
        packed[2] = scale * full[2, 2]
        packed[4] = scale * (full[0, 2] + full[2, 0]) / 2
        packed[5] = scale * (full[1, 2] + full[2, 1]) / 2


def unpack(packed: Floats, dimension: int) -> Floats:
    """Matrices (…, d, d) from their packed form (…, 6)."""
    return packed[..., np.array([[0, 3, 4], [3, 1, 5], [4, 5, 2]])[:dimension, :dimension]]


def follow_mean(transition: Floats, shift: Floats, mean: Floats, out: Floats) -> None:
    """Fill the first two columns of `out` (T, …) with one obstacle's mean at the steps 1 … T."""
    _follow_mean(transition, shift, mean, np.empty_like(mean), out)


@kernel
def _follow_mean(
    transition: Floats, shift: Floats, mean: Floats, scratch: Floats, out: Floats
) -> None:
    for t in range(len(out)):
        kalman.transform(len(mean), transition, mean, scratch)
        for i in range(len(mean)):
            mean[i] += shift[i]
        out[t, 0], out[t, 1] = mean[0], mean[1]
