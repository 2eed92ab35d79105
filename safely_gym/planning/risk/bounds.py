"""Upper bounds on the probability that a path touches one Gaussian mode.

A collision in step t needs the obstacle to cross that step's half-space at one of the step's two
ends. That makes a chain of Gaussian tail events E₁, E₂, …, and

    P(E₁ ∪ E₂ ∪ …) ≤ P(E₁) + Σ P(Eᵢ and not Eᵢ₋₁).

Neighbours in the chain are nearly the same event, so this is several times below Boole's sum.
docs/certificate.md derives it. A number that is not finite makes a bound NaN or at least 1.
"""

import math
from typing import NamedTuple

from safely_gym.arrays import Floats
from safely_gym.compiled import inlined
from safely_gym.planning import vectors
from safely_gym.planning.forecast.modes import Modes, offset_at
from safely_gym.planning.risk.gaussian import NEGLIGIBLE_LEVEL, first_crossing, tail
from safely_gym.planning.vectors import Matrix, Vector, dot, matrix, times, trace

_ROUNDING = 1e-12  # of a covariance's trace, and of a radius
_RARE_STEP = 6.0  # standard deviations of one step of a random walk
_RARE_STEP_TAIL = math.erfc(_RARE_STEP / math.sqrt(2)) / 2


class Test(NamedTuple):
    """What a bound is for."""

    between_samples: bool  # without it, only contact at the steps 1 … T counts
    far_level: float  # a step that stays this many standard deviations clear is not looked into
    far_risk: float  # what such a step is charged: twice that level's tail


@inlined
def _is_far(start: Vector, end: Vector, distance: float) -> bool:
    """Whether a step surely keeps `distance` from the origin."""
    change = vectors.minus(end, start)
    # No point of a segment is nearer to the origin than this squared distance.
    squared = min(dot(start, start), dot(end, end)) - dot(change, change) / 4
    return distance * distance < squared < math.inf


@inlined
def _deviation(covariance: Matrix, normal: Vector, radius: float) -> float:
    """√(nᵀΣ n), rounded up and above 0."""
    variance = max(dot(normal, times(covariance, normal)), 0.0)
    return math.sqrt(variance + _ROUNDING * abs(trace(covariance)) + (_ROUNDING * radius) ** 2)


@inlined
def _peak_density(covariance: Matrix, dimension: int) -> float:
    """Rounded up: rounding can give a singular matrix a determinant that looks large."""
    rounding = _ROUNDING * abs(trace(covariance)) ** dimension
    determinant = max(vectors.determinant(covariance, dimension) - rounding, 0.0)
    return 1 / math.sqrt(math.tau**dimension * determinant)


@inlined
def swept_bound(modes: Modes, k: int, t: int, change: Vector) -> float:
    """For a random walk in step t: the volume that the ball is expected to sweep, times the peak
    density. `change` is that of the robot's offset from the mean."""
    if not modes.is_walk[k]:
        return math.inf  # the step depends on the position, and this bound does not hold
    radius = modes.radius[k]
    before = matrix(modes.covariance[k, t - 1])
    jitter = (1 + _ROUNDING) * trace(matrix(modes.covariance[k, t])) - trace(before)
    section = math.pi * radius * radius if modes.dimension == 3 else 2 * radius
    length = math.sqrt(dot(change, change) + max(jitter, 0.0))
    swept = vectors.ball_volume(radius, modes.dimension) + section * length
    return swept * _peak_density(before, modes.dimension)


@inlined
def mode_bound(
    modes: Modes, k: int, states: Floats, scales: Floats, test: Test
) -> tuple[float, float]:
    """The bound for mode k along `states` (T + 1, n), and its part for the present instant.

    `scales` (T + 1,) multiply the standard deviations.
    """
    radius = modes.radius[k] * (1 + 100 * _ROUNDING)  # touching counts
    risk = 0.0
    risk_now = 0.0
    last_normal = (0.0, 0.0, 0.0)
    last_level = math.inf
    last_deviation = 1.0
    end = offset_at(modes, k, states, 0)
    after = matrix(modes.covariance[k, 0])
    widest_after = test.far_level * scales[0] * vectors.largest_width(after)
    checksum = sum(after) + sum(end)
    for t in range(1, len(states)):
        before = after
        widest_before = widest_after
        start = end
        end = offset_at(modes, k, states, t)
        start = start if test.between_samples else end
        after = matrix(modes.covariance[k, t])
        widest_after = test.far_level * scales[t] * vectors.largest_width(after)
        checksum += sum(after) + sum(end)
        if _is_far(start, end, radius + max(widest_before, widest_after)):
            risk += test.far_risk
            last_level = math.inf  # the chain starts again
            continue

        normal = vectors.separating_normal(start, end, after, radius, modes.dimension)
        opening = _deviation(before, normal, radius)
        closing = _deviation(after, normal, radius)
        first = (dot(normal, start) - radius) / (opening * scales[t - 1])
        second = (dot(normal, end) - radius) / (closing * scales[t])
        if not (abs(first) + abs(second) < math.inf and abs(dot(normal, normal) - 1) < 1e-9):
            return math.inf, risk_now

        if not test.between_samples:
            density = _peak_density(after, modes.dimension) * math.exp(-(max(second, 0) ** 2) / 2)
            by_density = vectors.ball_volume(radius, modes.dimension) * density
            risk += by_density if by_density < tail(second) else tail(second)
            continue

        turned = dot(normal, times(before, last_normal)) / (opening * last_deviation)
        carried = dot(normal, times(matrix(modes.lagged[k, t]), normal)) / (opening * closing)
        added = first_crossing(first, last_level, turned) + first_crossing(second, first, carried)
        last_normal = normal
        last_level = second
        last_deviation = closing
        nearest = min(first, second)
        if opening > 4 * radius and nearest < NEGLIGIBLE_LEVEL:
            # Unless the step is a rare one, the ball sweeps only where the density is this low.
            step_deviation = math.sqrt(max(closing**2 - opening**2, 0.0) + _ROUNDING * closing**2)
            level = max(nearest - _RARE_STEP * step_deviation / opening, 0.0)
            swept = swept_bound(modes, k, t, vectors.minus(end, start))
            swept = swept * math.exp(-level * level / 2) + _RARE_STEP_TAIL
            if len(states) * swept < tail(nearest):
                added = swept
                last_level = math.inf  # the chain starts again
        risk += added
        if t == 1:
            risk_now = min(added, tail(first))
    # A maximum or a comparison can lose a NaN, but this sum cannot.
    return (risk if abs(checksum) < math.inf else math.inf), risk_now
