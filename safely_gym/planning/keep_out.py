"""The paper's keep-out ellipsoids, and the half-spaces that touch them."""

import math
from typing import NamedTuple

from safely_gym.arrays import Floats
from safely_gym.compiled import inlined, kernel
from safely_gym.planning import vectors
from safely_gym.planning.forecast import Forecast, distance_to_box
from safely_gym.planning.problem import Problem
from safely_gym.planning.rounds import register_constraints
from safely_gym.planning.rows import FIRM, Records, put_row
from safely_gym.planning.vectors import Matrix, Vector, minus, norm, position, unit, width


@inlined
def ball_volume(radius: float, dimension: int) -> float:
    return math.pi * radius**2 * (4 / 3 * radius if dimension == 3 else 1.0)


@inlined
def level(covariance: Matrix, dimension: int, radius: float, risk: float) -> float:
    """The k of Q = k Σ: −2 log(risk √|2πΣ| / the ball's volume). The set is empty if k ≤ 0.

    As Σ turns singular k grows without bound. It stops where the obstacle's centre lies outside
    Q with a probability far below `risk`, which makes the set valid by itself.
    """
    spread = math.sqrt(max(vectors.determinant(covariance, dimension), 0.0))
    spread *= math.tau * (math.sqrt(math.tau) if dimension == 3 else 1.0)
    return -2 * math.log(risk * max(spread / ball_volume(radius, dimension), 1e-6))


@inlined
def outer_shape(inner: Matrix, radius: float, direction: Vector) -> Matrix:
    """Q⁺: an ellipsoid round Q widened by `radius`, which touches it along `direction`.

    Any positive `reach` gives an outer ellipsoid. Its floor keeps the shape finite when
    `direction` is one along which a singular Q has no width.
    """
    floor = 0.1 * math.sqrt(inner[0] + inner[1] + inner[2]) + 1e-12 * radius
    reach = max(width(inner, direction), floor)
    return vectors.blend(inner, (reach + radius) / reach, (reach + radius) * radius)


@kernel
def fill_shapes(
    forecast: Forecast,
    dimension: int,
    guess: Floats,
    risk: float,
    stride_allowance: float,
    reach: Floats,
    shapes: Floats,
) -> None:
    """Fill `shapes` (M, T, 6) with Q⁺ for the steps 1 … T, aimed at the states `guess`.

    `risk` is that of one obstacle at one step. An empty or unreachable set gets a first entry of 0.
    Unless `stride_allowance` is negative, a set is widened until a chord as long as the guess's
    step plus that allowance keeps half of the set's margin round the ball.
    """
    horizon = shapes.shape[1]
    for k in range(len(shapes)):
        for t in range(1, horizon + 1):
            shapes[k, t - 1, 0], radius = 0.0, forecast.radius[k]
            covariance = vectors.matrix(forecast.covariance[k, t])
            scale = level(covariance, dimension, radius, risk)
            if scale <= 0:
                continue
            inner, offset = (
                vectors.blend(covariance, scale, 0.0),
                offset_at(forecast, k, guess, t, dimension),
            )
            direction = unit(offset)
            if stride_allowance >= 0:
                stride = stride_allowance + max(
                    norm(minus(offset, offset_at(forecast, k, guess, t - 1, dimension))),
                    norm(
                        minus(offset, offset_at(forecast, k, guess, min(t + 1, horizon), dimension))
                    ),
                )
                margin = width(inner, direction)
                needed = math.sqrt((radius + margin / 2) ** 2 + stride * stride / 4)
                radius = max(radius, needed - margin)
            shape = outer_shape(inner, radius, direction)
            distance = distance_to_box(vectors.vector(forecast.mean[k, t]), reach[t])
            if distance <= 1.05 * vectors.largest_width(shape):
                for i in range(6):
                    shapes[k, t - 1, i] = shape[i]


@inlined
def offset_at(forecast: Forecast, k: int, states: Floats, t: int, dimension: int) -> Vector:
    return minus(position(states[t], dimension), vectors.vector(forecast.mean[k, t]))


@inlined
def outward_normal(shape: Matrix, offset: Vector, dimension: int) -> Vector:
    """The unit normal where `offset` projects on to a centred ellipsoid.

    The projection is Q (Q + τI)⁻¹ offset, for the τ ≥ 0 that puts it on the surface. Newton's
    method on the reciprocal of its Mahalanobis length, which is concave, rises to that τ from 0.
    A point inside keeps τ = 0: the normal where the ray through it leaves the ellipsoid.
    """
    if vectors.is_round(shape, dimension):
        return unit(offset)
    shift, normal = 0.0, offset
    for _ in range(40):
        shifted = vectors.blend(shape, 1.0, shift)
        cofactors = vectors.adjugate(shifted)
        whole = shifted[0] * cofactors[0] + shifted[3] * cofactors[3] + shifted[4] * cofactors[4]
        inverse = vectors.blend(cofactors, 1 / whole, 0.0)
        normal = vectors.times(inverse, offset)
        nearest = vectors.times(shape, normal)
        squared = vectors.dot(normal, nearest)
        if squared < 1 + 1e-5:
            break
        slope = vectors.dot(nearest, vectors.times(inverse, normal))
        shift += squared * (math.sqrt(squared) - 1) / slope
    return unit(normal)


@inlined
def _gap(shape: Matrix, normal: Vector, offset: Vector) -> float:
    return width(shape, normal) - vectors.dot(normal, offset)


class Ellipsoids(NamedTuple):
    """The paper's keep-out constraints."""

    forecast: Forecast
    shapes: Floats  # (M, T, 6), from `fill_shapes`
    sidestep: bool = False  # a state inside a set leaves it at right angles to its own motion


def _ellipsoid_rows(
    constraints: Ellipsoids, problem: Problem, states: Floats, rows: Records, count: int
) -> tuple[int, float, float]:
    """Append a supporting half-space for each ellipsoid, at the projection of the state on it."""
    forecast, shapes, sidestep = constraints
    first_slot = 2 * len(problem.limits)
    horizon, dimension, stage_size = shapes.shape[1], problem.dimension, len(problem.limits)
    penalty, deepest = 0.0, 0.0
    for t in range(horizon):
        first, intrusion = (t + 1) * stage_size - states.shape[1], 0.0
        way = minus(vectors.vector(problem.goal), position(states[t + 1], dimension))
        for k in range(len(shapes)):
            if shapes[k, t, 0] == 0:
                continue
            shape, offset = (
                vectors.matrix(shapes[k, t]),
                offset_at(forecast, k, states, t + 1, dimension),
            )
            normal = outward_normal(shape, offset, dimension)
            intrusion = max(intrusion, _gap(shape, normal, offset) + problem.margin)
            if sidestep and _gap(shape, normal, offset) > 0:
                motion = minus(offset, offset_at(forecast, k, states, t, dimension))
                normal = vectors.across(normal, motion)
            normal = vectors.off_axis(normal, offset, way)
            gap = _gap(shape, normal, offset) + problem.margin
            name = (first_slot + forecast.obstacle[k]) * horizon + t
            put_row(rows[count], name, first, 1, normal, gap, FIRM)
            rows[count].group = t
            count += 1
        penalty += intrusion * intrusion / (2 * problem.compliance[t])
        deepest = max(deepest, intrusion)
    return count, penalty, deepest


register_constraints(Ellipsoids, _ellipsoid_rows)
