"""The change of variables that takes the dynamics out of a QP and makes its Hessian I."""

import math
from typing import NamedTuple

import numpy as np

from safely_gym.arrays import Floats
from safely_gym.compiled import inlined
from safely_gym.model.dynamics import Motion, differentiate
from safely_gym.planning.lanes import add


class Riccati(NamedTuple):
    jacobians: Floats  # (T, n + 1, n + m), as `differentiate` fills them
    factors: Floats  # (T, n + m, n + m): each stage's cost-to-go, with its controls eliminated
    product: Floats  # (n, n + m)
    costate: Floats  # (2, n)


def make_riccati(horizon: int, n: int, m: int) -> Riccati:
    shapes = (horizon, n + 1, n + m), (horizon + 1, n + m, n + m), (n, n + m), (2, n)
    return Riccati(*map(np.zeros, shapes))


@inlined
def whiten(
    motion: Motion,
    states: Floats,
    controls: Floats,
    forces: Floats,
    weights: Floats,
    work: Riccati,
    basis: Floats,
) -> None:
    """Fill `basis` with a Y such that δy = Y z obeys the linearised dynamics and δyᵀW δy = |z|².

    W is diagonal: `weights` (T, m + n), plus the size of the dynamics' curvature under `forces`,
    the Lagrangian's gradient. Without that curvature a wheeled robot's steps overshoot.
    """
    horizon, m = controls.shape
    n = states.shape[1]
    costate, earlier = work.costate[0], work.costate[1]
    for i in range(n):
        costate[i] = 0.0
        for j in range(n):
            work.factors[horizon, i, j] = 0.0
    for t in range(horizon - 1, -1, -1):
        jacobian, following, stage = work.jacobians[t], work.factors[t + 1], work.factors[t]
        for i in range(n):
            costate[i] += forces[t, m + i]
            following[i, i] += weights[t, m + i]
        differentiate(motion, states[t], controls[t], costate, jacobian)
        for j in range(n):
            earlier[j] = 0.0
            for i in range(n):
                earlier[j] += jacobian[i, j] * costate[i]
        costate, earlier = earlier, costate
        _pull_back(jacobian, following, work.product, stage)
        for i in range(n + m):
            stage[i, i] += abs(jacobian[n, i])
        for i in range(m):
            stage[n + i, n + i] += weights[t, i]
        for pivot in range(n + m - 1, n - 1, -1):
            stage[pivot, pivot] = max(stage[pivot, pivot], weights[t, pivot - n])
            for i in range(pivot):
                ratio = stage[i, pivot] / stage[pivot, pivot]
                for j in range(pivot):
                    stage[i, j] -= ratio * stage[pivot, j]
    for t in range(horizon):
        _push_forward(work.jacobians[t], work.factors[t], t, m, basis)


@inlined
def _pull_back(jacobian: Floats, following: Floats, product: Floats, stage: Floats) -> None:
    """stage ← Jᵀ P J."""
    n, both = product.shape
    for i in range(n):
        for j in range(both):
            total = 0.0
            for k in range(n):
                total += following[i, k] * jacobian[k, j]
            product[i, j] = total
    for i in range(both):
        for j in range(i + 1):
            total = 0.0
            for k in range(n):
                total += jacobian[k, i] * product[k, j]
            stage[i, j] = stage[j, i] = total


@inlined
def _push_forward(jacobian: Floats, stage: Floats, t: int, m: int, basis: Floats) -> None:
    """Stage t's rows of Y: each control's feedback and own variable, then the next state."""
    n = len(jacobian) - 1
    start = t * (n + m) - n  # the state before and the controls are adjacent rows
    for i in range(m + n):
        row = basis[start + n + i]
        row[:] = 0.0
        for j in range(n if t == 0 else 0, n + min(i, m)):
            scale = -stage[n + i, j] / stage[n + i, n + i] if i < m else jacobian[i - m, j]
            if scale != 0:
                add(row, scale, basis[start + j], len(row))
        if i < m:
            row[t * m + i] = 1 / math.sqrt(stage[n + i, n + i])
