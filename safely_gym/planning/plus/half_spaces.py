"""Keep-out half-spaces that hold for a whole step, not only at its ends.

In one step the robot's offset from an obstacle moves along a straight line. If both ends lie
beyond the ball along one unit normal n, so does all of it. Each end is therefore asked for

    nᵀ(p − μ) ≥ r + z √(nᵀ Σ n).
"""

import math
from typing import NamedTuple

from safely_gym.arrays import Floats
from safely_gym.compiled import inlined, kernel
from safely_gym.planning import vectors
from safely_gym.planning.forecast import Forecast, distance_to_box
from safely_gym.planning.keep_out import ball_volume, offset_at
from safely_gym.planning.plus.pins import MAX_PINS, pin_rows
from safely_gym.planning.problem import Problem
from safely_gym.planning.rounds import register_constraints
from safely_gym.planning.rows import FIRM, Records, put_row
from safely_gym.planning.vectors import Matrix, Vector, dot, matrix, minus, position, width


@inlined
def separating_normal(
    start: Vector, end: Vector, covariance: Matrix, radius: float, dimension: int
) -> Vector:
    """A unit normal along which the segment is many standard deviations clear of the ball.

    The best one satisfies nearest = (s Σ + r I) n, with s the clearance over the variance along n.
    """
    change = minus(end, start)
    nearest = vectors.along(start, vectors.nearest_share(start, change), change)
    if dot(nearest, nearest) < 1e-18:
        return vectors.sideways(change)
    normal = vectors.unit(nearest)
    if vectors.is_round(covariance, dimension):
        return normal
    floor = 1e-4 * (covariance[0] + covariance[1] + covariance[2])
    for _ in range(3):
        clearance = max(dot(normal, nearest) - radius, 0.0)
        scale = clearance / (dot(normal, vectors.times(covariance, normal)) + floor)
        metric = vectors.adjugate(vectors.blend(covariance, scale, radius))
        stretched = vectors.times(metric, change)
        share = min(max(-dot(start, stretched) / (dot(change, stretched) + 1e-300), 0.0), 1.0)
        nearest = vectors.along(start, share, change)
        normal = vectors.unit(vectors.times(metric, nearest))
    return normal


@inlined
def diffuse_risk(forecast: Forecast, k: int, t: int, change: Vector, dimension: int) -> float:
    """For a random walk: the volume that the ball sweeps in step t, times the peak density."""
    before, after = matrix(forecast.covariance[k, t - 1]), matrix(forecast.covariance[k, t])
    lagged, radius = matrix(forecast.lagged[k, t]), forecast.radius[k]
    jitter = 0.0
    for i in range(3):
        jitter += forecast.covariance[k, t, i] - forecast.covariance[k, t - 1, i]
    if lagged != before or after[0] < before[0]:
        return 1.0  # the step depends on the position, and this bound does not hold
    section = math.pi * radius * radius if dimension == 3 else 2 * radius
    swept = ball_volume(radius, dimension) + section * math.sqrt(dot(change, change) + jitter)
    return swept / math.sqrt(math.tau**dimension * vectors.determinant(before, dimension) + 1e-300)


@kernel
def mark_relevant(
    forecast: Forecast, dimension: int, levels: Floats, reach: Floats, ignorable: float, out: Floats
) -> None:
    """Fill `out` (T, M) with each keep-out set's outer radius, or 0 where it cannot matter."""
    stride = minus(vectors.vector(reach[1, 1]), vectors.vector(reach[1, 0]))
    for t in range(1, len(reach)):
        for k in range(len(forecast.radius)):
            mean = vectors.vector(forecast.mean[k, t])
            travel = vectors.norm(minus(mean, vectors.vector(forecast.mean[k, t - 1])))
            deviation = vectors.largest_width(matrix(forecast.covariance[k, t]))
            outer = forecast.radius[k] + levels[t] * deviation
            if distance_to_box(mean, reach[t]) > 1.1 * outer + travel or (
                deviation > 4 * forecast.radius[k]
                and diffuse_risk(forecast, k, t, stride, dimension) < ignorable
            ):
                outer = 0.0
            out[t - 1, k] = outer


class HalfSpaces(NamedTuple):
    """The constraints of safely-plus."""

    forecast: Forecast
    relevant: Floats  # (T, M), from `mark_relevant`
    levels: Floats  # (T + 1,): z at each step
    pins: Records
    intrusions: Floats  # (T,): scratch


def _step_rows(
    constraints: HalfSpaces, problem: Problem, states: Floats, rows: Records, count: int
) -> tuple[int, float, float]:
    """Append the pins' rows, and two for each obstacle and step: one for each end of the step."""
    forecast, relevant, levels, pins, intrusions = constraints
    first_slot = 2 * len(problem.limits)
    count, penalty, deepest = pin_rows(pins, problem, states, first_slot, rows, count)
    first_slot += 2 * MAX_PINS
    horizon, dimension, stage_size = len(relevant), problem.dimension, len(problem.limits)
    intrusions[:] = 0.0
    for t in range(1, horizon + 1):
        way = minus(vectors.vector(problem.goal), position(states[t], dimension))
        for k in range(len(forecast.radius)):
            if relevant[t - 1, k] == 0:
                continue
            start = offset_at(forecast, k, states, t - 1, dimension)
            end, radius = offset_at(forecast, k, states, t, dimension), forecast.radius[k]
            covariance = matrix(forecast.covariance[k, t])
            normal = separating_normal(start, end, covariance, radius, dimension)
            normal = vectors.off_axis(normal, end, way)
            for back in range(min(t, 2)):
                stage = t - 1 - back
                deviation = width(matrix(forecast.covariance[k, stage + 1]), normal)
                needed = radius + levels[stage + 1] * deviation + problem.margin
                gap = needed - dot(normal, start if back else end)
                name = (first_slot + 2 * forecast.obstacle[k] + back) * horizon + stage
                first = (stage + 1) * stage_size - states.shape[1]
                put_row(rows[count], name, first, 1, normal, gap, FIRM)
                rows[count].group = stage
                intrusions[stage] = max(intrusions[stage], gap)
                count += 1
    for t in range(horizon):
        penalty += intrusions[t] ** 2 / (2 * problem.compliance[t])
        deepest = max(deepest, intrusions[t])
    return count, penalty, deepest


register_constraints(HalfSpaces, _step_rows)
