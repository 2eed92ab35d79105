"""An upper bound on the probability that a plan collides, between its samples too.

A collision in step t needs the obstacle to cross that step's half-space at one of the step's two
ends. That makes a chain of Gaussian tail events E₁, E₂, … for each obstacle, and

    P(E₁ ∪ E₂ ∪ …) ≤ P(E₁) + Σ P(Eᵢ and not Eᵢ₋₁).

Neighbours in the chain are nearly the same event, so this is several times below Boole's sum.
docs/safely-plus.md derives it.
"""

import math

from safely_gym.arrays import Floats
from safely_gym.compiled import inlined, kernel
from safely_gym.planning import vectors
from safely_gym.planning.forecast import Forecast
from safely_gym.planning.keep_out import offset_at
from safely_gym.planning.plus.half_spaces import diffuse_risk, separating_normal
from safely_gym.planning.vectors import dot, matrix, width

NEGLIGIBLE_LEVEL = 8.0
_NEGLIGIBLE_TAIL = math.erfc(NEGLIGIBLE_LEVEL / math.sqrt(2)) / 2
_TINY = 1e-12  # m: stands in for a standard deviation of 0


@inlined
def tail(level: float) -> float:
    """P(Z > level) for a standard normal Z."""
    return math.erfc(level / math.sqrt(2.0)) / 2


@inlined
def first_crossing(level: float, earlier: float, correlation: float) -> float:
    """An upper bound on P(Z > level and Z′ ≤ earlier), for correlated standard normals."""
    if level > NEGLIGIBLE_LEVEL:
        return _NEGLIGIBLE_TAIL
    if level < 0.5 or correlation < 0.3 or earlier > 2 * NEGLIGIBLE_LEVEL:
        return tail(level)
    # The probability falls as the correlation rises, so rounding it down is safe.
    correlation = min(correlation, 1 - 1e-10)
    apart = math.sqrt(1 - correlation * correlation)
    c, k = max((earlier - correlation * level) / apart, -8.0), level * apart / correlation
    bracket = tail(-c) - math.exp(k * (k / 2 - c)) * tail(k - c)
    density = math.exp(-level * level / 2) / math.sqrt(math.tau)
    return min(density / level * max(bracket, 0.0), tail(level) * tail(-c))


@kernel
def fill_risks(forecast: Forecast, dimension: int, states: Floats, risks: Floats) -> float:
    """Fill `risks` (M,) with each obstacle's bound, and return their sum."""
    total = 0.0
    for k in range(len(forecast.radius)):
        radius, risk = forecast.radius[k] + 100 * _TINY, 0.0  # touching counts
        last_normal, last_level, last_deviation = (0.0, 0.0, 0.0), math.inf, 1.0
        for t in range(1, len(states)):
            start = offset_at(forecast, k, states, t - 1, dimension)
            end = offset_at(forecast, k, states, t, dimension)
            before, after = matrix(forecast.covariance[k, t - 1]), matrix(forecast.covariance[k, t])
            normal = separating_normal(start, end, after, radius, dimension)
            opening, closing = max(width(before, normal), _TINY), max(width(after, normal), _TINY)
            first = (dot(normal, start) - radius) / opening
            second = (dot(normal, end) - radius) / closing
            turned = dot(normal, vectors.times(before, last_normal)) / (opening * last_deviation)
            carried = width(matrix(forecast.lagged[k, t]), normal) ** 2 / (opening * closing)
            added = first_crossing(first, last_level, turned)
            added += first_crossing(second, first, carried)
            last_normal, last_level, last_deviation = normal, second, closing
            if opening > 4 * radius and min(first, second) < NEGLIGIBLE_LEVEL:
                diffuse = diffuse_risk(forecast, k, t, vectors.minus(end, start), dimension)
                if len(states) * diffuse < tail(min(first, second)):
                    added, last_level = diffuse, math.inf  # the chain starts again
            risk += added
        risks[k] = risk
        total += risk
    return total
