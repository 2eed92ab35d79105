"""Choosing the sensors by how much room a measurement would make.

A measurement moves an obstacle's half-spaces back by δ, which by the paper's lemma is worth λ δ.
A multiplier λ is zero until the plan touches its half-space, and by then sensing comes late. So
λ is replaced by a pressure, exp(depth / softness), that rises smoothly as the plan comes near.
"""

import math

from safely_gym.arrays import Floats
from safely_gym.compiled import inlined, kernel
from safely_gym.model.view import View
from safely_gym.planning.forecast import Forecast
from safely_gym.planning.keep_out import offset_at
from safely_gym.planning.plus.half_spaces import HalfSpaces, separating_normal
from safely_gym.planning.vectors import dot, matrix, minus, norm, position, vector, width

_NOW, _AFTER = range(2)


@kernel
def fill_pressures(
    constraints: HalfSpaces,
    informed: Floats,
    dimension: int,
    softness_share: float,
    routes: Floats,
    pressures: Floats,
) -> None:
    """Fill `pressures` (2, M, R, T) along `routes` (R, T + 1, n): as the keep-out sets are, and
    as they would be with the covariances `informed`."""
    forecast, levels = constraints.forecast, constraints.levels
    total, count = 1e-9, 1e-9
    for outer in constraints.relevant.flat:
        total, count = total + outer, count + (outer > 0)
    softness = softness_share * total / count
    for k in range(pressures.shape[1]):
        for r in range(len(routes)):
            for t in range(1, routes.shape[1]):
                start = offset_at(forecast, k, routes[r], t - 1, dimension)
                end, radius = offset_at(forecast, k, routes[r], t, dimension), forecast.radius[k]
                covariance = matrix(forecast.covariance[k, t])
                normal = separating_normal(start, end, covariance, radius, dimension)
                depth = radius - min(dot(normal, start), dot(normal, end))
                now = (depth + levels[t] * width(covariance, normal)) / softness
                after = (depth + levels[t] * width(matrix(informed[k, t]), normal)) / softness
                excess = max(now - 25, 0.0)  # keeps the difference, where exp would lose it
                pressures[_NOW, k, r, t - 1] = math.exp(max(now - excess, -200.0))
                pressures[_AFTER, k, r, t - 1] = math.exp(max(min(after, now) - excess, -200.0))


@kernel
def choose(
    pressures: Floats,
    weights: Floats,
    chances: Floats,
    budget: int,
    crowding: Floats,
    scores: Floats,
) -> None:
    """Fill `scores` (M,) so that the `budget` highest were chosen one by one, each given the rest.

    An obstacle's value is the fall in log(1 + pressure) that measuring it brings: in its own,
    and in the sum over all obstacles, since a step's room is set by the one that crowds it most.
    Choosing one thus raises the value of those behind it. `weights` (R, T) weigh the routes'
    steps, `chances` (M,) are those of being in view, and `crowding` (R, T) is scratch.
    """
    for r in range(len(weights)):
        for t in range(weights.shape[1]):
            crowding[r, t] = 1.0
            for k in range(len(scores)):
                crowding[r, t] += pressures[_NOW, k, r, t]
    scores[:] = 0.0
    rounds = budget if budget < len(scores) else min(len(scores), 1)
    for _ in range(rounds):
        best = -1
        for k in range(len(scores)):
            if scores[k] >= 0:  # the chosen are negative for now
                scores[k] = chances[k] * _value(pressures, k, weights, crowding)
                best = k if best < 0 or scores[k] > scores[best] else best
        for k in range(len(scores)):
            if scores[k] < 0:
                scores[k] = min(scores[k], -scores[best])
        scores[best] = -scores[best] * (1 + 1e-9)
        for r in range(len(weights)):
            for t in range(weights.shape[1]):
                relief = pressures[_NOW, best, r, t] - pressures[_AFTER, best, r, t]
                crowding[r, t] = max(crowding[r, t] - chances[best] * relief, 1.0)
    for k in range(len(scores)):
        scores[k] = abs(scores[k])


@inlined
def _value(pressures: Floats, k: int, weights: Floats, crowding: Floats) -> float:
    value = 0.0
    for r in range(len(weights)):
        for t in range(weights.shape[1]):
            after = pressures[_AFTER, k, r, t]
            relief = pressures[_NOW, k, r, t] - after
            own, shared = relief / (1 + after), relief / max(crowding[r, t] - relief, 1.0)
            both = own + shared + own * shared
            value += weights[r, t] * (math.log1p(both) if both > 1e-3 else both)
    return value


@kernel
def fill_chances(
    forecast: Forecast, sight: View, dimension: int, state: Floats, chances: Floats
) -> None:
    """Fill `chances` (M,) with about how likely each obstacle is to be in view from `state`."""
    for k in range(len(chances)):
        offset = minus(vector(forecast.mean[k, 1]), position(state, dimension))
        variances = forecast.covariance[k, 1]
        deviation = math.sqrt((variances[0] + variances[1] + variances[2]) / dimension) + 1e-9
        chances[k] = _below((sight.range - norm(offset)) / deviation)
        if sight.heading >= 0:
            cos, sin = math.cos(state[sight.heading]), math.sin(state[sight.heading])
            ahead, aside = offset[0] * cos + offset[1] * sin, offset[1] * cos - offset[0] * sin
            bearing = abs(math.atan2(aside, ahead))
            spread = min(deviation / (math.hypot(ahead, aside) + 1e-9), 2.0)
            half = sight.half_angle
            chances[k] *= _below((half - bearing) / spread) - _below((-half - bearing) / spread)


@inlined
def _below(level: float) -> float:
    return math.erfc(-level / math.sqrt(2.0)) / 2


@kernel
def fill_spare_scores(
    means: Floats, covariances: Floats, present: Floats, robot: Floats, scores: Floats
) -> None:
    """Tiny scores (N,) for sensors that nothing else needs: the near and uncertain come first."""
    for o in range(len(scores)):
        squared, variance = 1.0, 1e-6
        for i in range(len(robot)):
            squared += (means[o, i] - robot[i]) ** 2
            variance += covariances[o, i, i]
        scores[o] = 1e-100 * variance / squared**2 if present[o] > 0 else 0.0
