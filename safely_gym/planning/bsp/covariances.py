"""The covariances that a plan promises, and the gradient of their traces in the plan.

Along the plan they follow a Kalman filter whose measurement noise is R / δ². For one scalar
reading hᵀx with variance r, and with c = Σh and e = δ² hᵀc + r,

    Σ⁺ = Σ − δ² c cᵀ / e,    dΣ⁺ = (I − k hᵀ) dΣ (I − k hᵀ)ᵀ − (r / e²) c cᵀ d(δ²),    k = δ² c / e.

One sweep back through those recursions gives the whole gradient.
"""

from typing import NamedTuple

import numpy as np

from safely_gym.arrays import Bools, Floats
from safely_gym.compiled import inlined, kernel
from safely_gym.model import kalman
from safely_gym.model.view import View, view_of
from safely_gym.model.world import World
from safely_gym.planning import vectors
from safely_gym.planning.bsp.visibility import distance_to_view, visibility

_LEAST_VARIANCE = 1e-9  # of a reading: with none at all, any δ above 0 would reveal everything


class Filter(NamedTuple):
    dimension: int
    sight: View
    is_walk: bool
    transition: Floats  # (N, s, s)
    noise_input: Floats  # (N, s, p)
    rows: Floats  # (q, s): readings with independent noise
    variances: Floats  # (q,)
    # Set by `begin`.
    present: Bools  # (N,)
    initial: Floats  # (N, s, s)
    spread: Floats  # (N, s, s): B Σw Bᵀ
    means: Floats  # (T + 1, N, 3)
    # Set by `schedule`.
    measured: Bools  # (T, N)
    priors: Floats  # (T, N, d, d): of the position, before that step's measurement
    removable: Floats  # (T, N): the variance that a measurement would remove
    traces: Floats  # (T,): of all the covariances, after that step's measurements
    # Scratch.
    covariance: Floats  # (N, s, s)
    crosses: Floats  # (T, q, s + 1): c and e, for one obstacle
    scratch: Floats  # (3, s, s)


def make_filter(world: World) -> Filter:
    obstacles, horizon, d = world.obstacles, world.safety.horizon, world.dimension
    count, size = obstacles.start.shape
    _, rows, variances = kalman.independent_readings(world.sensor)
    return Filter(
        dimension=d,
        sight=view_of(world),
        is_walk=kalman.are_random_walks(obstacles),
        transition=obstacles.transition,
        noise_input=obstacles.noise_input,
        rows=rows,
        variances=np.maximum(variances, _LEAST_VARIANCE),
        present=np.zeros(count, dtype=np.bool_),
        initial=np.zeros((count, size, size)),
        spread=np.zeros((count, size, size)),
        means=np.zeros((horizon + 1, count, 3)),
        measured=np.zeros((horizon, count), dtype=np.bool_),
        priors=np.zeros((horizon, count, d, d)),
        removable=np.zeros((horizon, count)),
        traces=np.zeros(horizon),
        covariance=np.zeros((count, size, size)),
        crosses=np.zeros((horizon, len(rows), size + 1)),
        scratch=np.zeros((3, size, size)),
    )


@kernel
def begin(
    f: Filter, means: Floats, covariances: Floats, drifts: Floats, noises: Floats, present: Floats
) -> None:
    """Take in this step's beliefs, and propagate the means, which no plan changes."""
    shift, mean = f.scratch[0, 0], f.scratch[0, 1]
    for o in range(len(means)):
        f.present[o] = present[o] > 0
        _copy(covariances[o], f.initial[o])
        kalman.disturbance(f.noise_input[o], drifts[o], noises[o], shift, f.spread[o])
        for i in range(len(mean)):
            mean[i] = means[o, i]
        for t in range(len(f.means)):
            for i in range(f.dimension):
                f.means[t, o, i] = mean[i]
            if not f.is_walk:
                kalman.transform(len(mean), f.transition[o], mean, f.scratch[1, 0])
            for i in range(len(mean)):
                mean[i] += shift[i]


@kernel
def schedule(f: Filter, states: Floats, sharpness: float, budget: int) -> int:
    """Filter along `states`, measuring at each step the `budget` obstacles that gain the most.

    Returns how many of those measurements have a δ that is not yet within 0.1 of 0 or 1.
    """
    undecided, trial = 0, f.scratch[0]
    for o in range(len(f.present)):
        _copy(f.initial[o], f.covariance[o])
    for t in range(len(f.measured)):
        f.traces[t] = 0.0
        for o in range(len(f.present)):
            f.removable[t, o] = 0.0
            if f.present[o]:
                _predict(f, o, f.covariance[o])
                _copy(f.covariance[o], f.priors[t, o])
                _copy(f.covariance[o], trial)
                for i in range(len(trial)):
                    f.traces[t] += trial[i, i]
                f.removable[t, o] = _update(f, t, _seen(f, t, o, states, sharpness), trial)
        _choose(f.removable[t], budget, f.measured[t])
        for o in range(len(f.present)):
            if f.measured[t, o]:
                seen = _seen(f, t, o, states, sharpness)
                f.traces[t] -= _update(f, t, seen, f.covariance[o])
                undecided += 0.1 < seen < 0.9
    return undecided


@inlined
def _choose(scores: Floats, budget: int, chosen: Bools) -> None:
    """Mark the `budget` highest positive scores."""
    for o in range(len(scores)):
        chosen[o] = budget >= len(scores) and scores[o] > 0
    for _ in range(budget if budget < len(scores) else 0):
        best, highest = -1, 0.0
        for o in range(len(scores)):
            if scores[o] > highest and not chosen[o]:
                best, highest = o, scores[o]
        if best < 0:
            break
        chosen[best] = True


@kernel
def add_traces(
    f: Filter, states: Floats, sharpness: float, weight: float, gradient: Floats, curvature: Floats
) -> float:
    """`weight` times the sum of the traces of the obstacles that the schedule ever measures.

    Its gradient in the states, and a guess at its curvature, are added to the last n columns of
    `gradient` and `curvature` (T, …).
    """
    total, covariance = 0.0, f.scratch[0]
    for o in range(len(f.present)):
        times = 0
        for t in range(len(f.measured)):
            times += f.measured[t, o]
        if times == 0:
            continue
        _copy(f.initial[o], covariance)
        for t in range(len(f.measured)):
            _predict(f, o, covariance)
            if f.measured[t, o]:
                _update(f, t, _seen(f, t, o, states, sharpness), covariance)
            for i in range(len(covariance)):
                total += covariance[i, i]
        _sweep_back(f, o, states, sharpness, weight, gradient, curvature)
    return weight * total


@inlined
def _sweep_back(
    f: Filter,
    o: int,
    states: Floats,
    sharpness: float,
    weight: float,
    gradient: Floats,
    curvature: Floats,
) -> None:
    adjoint, first = f.scratch[0], gradient.shape[1] - states.shape[1]
    adjoint[:] = 0.0
    for t in range(len(f.measured) - 1, -1, -1):
        for i in range(len(adjoint)):
            adjoint[i, i] += weight
        if f.measured[t, o]:
            distance, by_position, by_heading = _distance(f, t, o, states)
            seen = visibility(distance, sharpness)
            slope = _undo_update(f, t, seen, adjoint) * -2 * sharpness * seen * seen * (1 - seen)
            bend = abs(slope) * sharpness
            for i in range(f.dimension):
                gradient[t, first + i] += slope * by_position[i]
                curvature[t, first + i] += bend * by_position[i] ** 2
            if f.sight.heading >= 0:
                gradient[t, first + f.sight.heading] += slope * by_heading
                curvature[t, first + f.sight.heading] += bend * by_heading**2 + abs(
                    slope * distance
                )
        if not f.is_walk:
            _sandwich(f.transition[o].T, adjoint, f.scratch[1])


@inlined
def _distance(f: Filter, t: int, o: int, states: Floats) -> tuple[float, vectors.Vector, float]:
    robot = vectors.position(states[t + 1], f.dimension)
    offset = vectors.minus(vectors.vector(f.means[t + 1, o]), robot)
    return distance_to_view(f.sight, states[t + 1], offset)


@inlined
def _seen(f: Filter, t: int, o: int, states: Floats, sharpness: float) -> float:
    if f.sight.heading < 0 and f.sight.range == np.inf:
        return 1.0
    return visibility(_distance(f, t, o, states)[0], sharpness)


@inlined
def _predict(f: Filter, o: int, covariance: Floats) -> None:
    if not f.is_walk:
        _sandwich(f.transition[o], covariance, f.scratch[1])
    for i in range(len(covariance)):
        for j in range(len(covariance)):
            covariance[i, j] += f.spread[o, i, j]


@inlined
def _update(f: Filter, t: int, seen: float, covariance: Floats) -> float:
    """Take in every reading, keeping its c and e. Returns the variance removed."""
    size, removed = len(covariance), 0.0
    for k in range(len(f.rows)):
        cross = f.crosses[t, k]
        cross[size] = f.variances[k]
        for i in range(size):
            cross[i] = 0.0
            for j in range(size):
                cross[i] += covariance[i, j] * f.rows[k, j]
            cross[size] += seen * seen * f.rows[k, i] * cross[i]
        share = seen * seen / cross[size]
        for i in range(size):
            removed += share * cross[i] * cross[i]
            for j in range(size):
                covariance[i, j] -= share * cross[i] * cross[j]
    return removed


@inlined
def _undo_update(f: Filter, t: int, seen: float, adjoint: Floats) -> float:
    """Carry ∂cost/∂Σ back through `_update`. Returns ∂cost/∂(δ²)."""
    size, slope, pulled = len(adjoint), 0.0, f.scratch[2, 0]
    for k in range(len(f.rows) - 1, -1, -1):
        cross, row, squared = f.crosses[t, k], f.rows[k], 0.0
        for i in range(size):
            pulled[i] = 0.0
            for j in range(size):
                pulled[i] += adjoint[i, j] * cross[j]
            squared += cross[i] * pulled[i]
        slope -= f.variances[k] * squared / cross[size] ** 2
        share = seen * seen / cross[size]
        for i in range(size):
            for j in range(size):
                both = row[i] * pulled[j] + pulled[i] * row[j]
                adjoint[i, j] += share * (share * squared * row[i] * row[j] - both)
    return slope


@inlined
def _sandwich(outer: Floats, inner: Floats, product: Floats) -> None:
    """inner ← outer · inner · outerᵀ."""
    size = len(inner)
    for i in range(size):
        for j in range(size):
            product[i, j] = 0.0
            for k in range(size):
                product[i, j] += outer[i, k] * inner[k, j]
    for i in range(size):
        for j in range(i + 1):
            total = 0.0
            for k in range(size):
                total += product[i, k] * outer[j, k]
            inner[i, j] = inner[j, i] = total


@inlined
def _copy(source: Floats, target: Floats) -> None:
    """As much of `source` as `target` holds."""
    for i in range(len(target)):
        for j in range(len(target)):
            target[i, j] = source[i, j]
