"""A dual active-set solver for the planners' quadratic programs.

With the trajectory's step written as δy = Y z, where Y makes the cost's Hessian the identity,

    minimise ½ |z|² + (Yᵀg)ᵀz + the slacks' cost,  subject to the rows of `rows`.

Its dual is a least-squares problem in multipliers λ ≥ 0. The solver keeps an LDLᵀ factorisation
of the active rows' Gram matrix, which it extends or cuts by one row in each iteration, and starts
from the multipliers of an earlier solve. Slacks need no variables: they add to that matrix.
"""

from typing import Any, NamedTuple

import numpy as np

from safely_gym.arrays import Floats, Ints
from safely_gym.compiled import inlined
from safely_gym.planning.lanes import LANES, add, dot
from safely_gym.planning.rows import Records

_TOLERANCE = 1e-7


class Workspace(NamedTuple):
    spans: Ints  # by entry of y: how many leading entries of its row of Y count; 0 if it is unused
    urgency: Floats  # by entry of y: 1 / the length of its row of Y, to compare violations
    pivots: Ints  # (1,): a running count of the rows added and dropped
    members: Ints  # (k,): the active rows
    normals: Floats  # (k, n): Yᵀ times each active row
    lower: Floats  # (k, k): L, without its unit diagonal
    vectors: Floats  # (7, k), named below
    whitened: Floats  # (2, n): Yᵀg, and z
    earlier: Floats  # by row name: the starting multiplier; all zero between solves
    is_active: np.ndarray  # by row
    slack: Floats  # by group, with a last entry that stays 0 for the rows in none


_PIVOT, _FORWARD, _TARGET, _DUAL, _COLUMN, _DOWNDATE, _GAIN = range(7)


def padded(size: int) -> int:
    return -(-size // LANES) * LANES


def make_workspace(spans: Ints, most_active: int, names: int, groups: int) -> Workspace:
    capacity, variables = padded(most_active), int(spans.max())
    return Workspace(
        spans=-(-spans // LANES) * LANES,
        urgency=np.ones(len(spans)),
        pivots=np.zeros(1, dtype=np.int64),
        members=np.zeros(capacity, dtype=np.int64),
        normals=np.zeros((capacity, padded(variables))),
        lower=np.zeros((capacity, capacity)),
        vectors=np.zeros((7, capacity)),
        whitened=np.zeros((2, padded(variables))),
        earlier=np.zeros(names),
        is_active=np.zeros(names, dtype=np.bool_),
        slack=np.zeros(groups + 1),
    )


@inlined
def note_basis(basis: Floats, work: Workspace) -> None:
    """Call after Y changes. Adding the row that is farthest in z halves the iterations."""
    for j in range(len(work.spans)):
        work.urgency[j] = 1 / np.sqrt(dot(basis[j], basis[j], work.spans[j]) + 1e-12)


@inlined
def solve(
    basis: Floats,
    gradient: Floats,
    rows: Records,
    compliance: Floats,
    ceiling: float,
    work: Workspace,
    step: Floats,
    duals: Records,
    active: int,
) -> tuple[int, float, bool]:
    """Solve from the multipliers `duals[:active]`; write the new ones there, and δy to `step`.

    `basis` is Y, `gradient` is g by stage, and `compliance` is that of each group. Returns the
    number of duals, the value, and whether it is the optimum. The value only rises on the way,
    so the solve is cut short once it passes `ceiling`.
    """
    linear, z = work.whitened[0], work.whitened[1]
    linear[:] = 0.0
    for t in range(len(gradient)):
        for i in range(gradient.shape[1]):
            if gradient[t, i] != 0:
                j = t * gradient.shape[1] + i
                add(linear, gradient[t, i], basis[j], work.spans[j])
    size = _warm_start(basis, rows, compliance, duals[:active], work)
    iterations = 4 * len(duals)
    dual = work.vectors[_DUAL]
    while True:
        blocking = _move_duals(work, size)
        if blocking >= 0:
            _drop(work, size, blocking)
            size -= 1
            iterations -= 1
            continue
        for i in range(len(z)):
            z[i] = -linear[i]
        for k in range(size):
            add(z, dual[k], work.normals[k], work.spans[rows[work.members[k]].first])
        slack_cost = _set_slacks(rows, compliance, work, size)
        for j in range(len(work.spans)):
            step[j] = dot(basis[j], z, work.spans[j])
        value = dot(z, z, len(z)) / 2 + dot(linear, z, len(z)) + slack_cost
        worst = _most_violated(rows, step, work)
        if worst < 0 or iterations <= 0 or size == len(duals) or not value <= ceiling:
            break
        _append(basis, rows, compliance, work, size, worst)
        dual[size] = 0.0
        size += 1
        iterations -= 1

    for k in range(size):
        duals[k].name, duals[k].value = rows[work.members[k]].name, dual[k]
        work.is_active[work.members[k]] = False
    work.pivots[0] += 4 * len(duals) - iterations
    if not abs(value) < np.inf:
        work.vectors[:] = 0.0  # padding is multiplied by zero, which does not clear a NaN
    return size, value, worst < 0


@inlined
def _padded(size: int) -> int:
    return (size + LANES - 1) & -LANES


@inlined
def _warm_start(
    basis: Floats, rows: Records, compliance: Floats, start: Records, work: Workspace
) -> int:
    size = np.int64(0)
    for k in range(len(start)):
        work.earlier[start[k].name] = start[k].value
    for i in range(len(rows)):
        value = work.earlier[rows[i].name]
        if value > 0 and size < len(work.members):
            _append(basis, rows, compliance, work, size, i)  # type: ignore[arg-type]
            work.vectors[_DUAL, size] = value
            size += 1
    for k in range(len(start)):
        work.earlier[start[k].name] = 0.0
    return int(size)


@inlined
def _set_slacks(rows: Records, compliance: Floats, work: Workspace, size: int) -> float:
    """Set the groups' slacks from the multipliers, and return the cost of all slacks."""
    dual, cost = work.vectors[_DUAL], 0.0
    work.slack[:] = 0.0
    for k in range(size):
        row = rows[work.members[k]]
        cost += row.compliance * dual[k] ** 2 / 2
        if row.group >= 0:
            work.slack[row.group] += compliance[row.group] * dual[k]
    for group in range(len(compliance)):
        cost += work.slack[group] ** 2 / (2 * compliance[group])
    return cost


@inlined
def _most_violated(rows: Records, step: Floats, work: Workspace) -> int:
    worst, most = -1, 0.0
    for i in range(len(rows)):
        violation = rows[i].gap - _applied(rows[i], step) - work.slack[rows[i].group]
        if violation > _TOLERANCE and not work.is_active[i]:
            violation *= work.urgency[rows[i].first]
            if violation > most:
                worst, most = i, violation
    return worst


@inlined
def _applied(row: Any, step: Floats) -> float:
    second = row.first + row.stride
    return row.x * step[row.first] + row.y * step[second] + row.z * step[second + row.stride]


@inlined
def _append(
    basis: Floats, rows: Records, compliance: Floats, work: Workspace, size: int, index: int
) -> None:
    """Make a row active: one more row of L, D and the forward-substituted right-hand side."""
    row, normal, lower = rows[index], work.normals[size], work.lower[size]
    first, second = basis[row.first], basis[row.first + row.stride]
    third = basis[row.first + row.stride + row.stride]
    x, y, z = row.x, row.y, row.z
    for i in range(len(normal)):
        normal[i] = x * first[i] + y * second[i] + z * third[i]
    shared = compliance[row.group] if row.group >= 0 else 0.0
    span = work.spans[row.first]
    column, pivots = work.vectors[_COLUMN], work.vectors[_PIVOT]
    for k in range(size):
        column[k] = dot(normal, work.normals[k], span)
        if shared > 0 and rows[work.members[k]].group == row.group:
            column[k] += shared
    for k in range(size):
        column[k] -= dot(work.lower[k], column, _padded(k))
    lower[:] = 0.0
    for k in range(size):
        lower[k] = column[k] / pivots[k]
    diagonal = dot(normal, normal, len(normal)) + shared + row.compliance
    least = max(row.compliance, 1e-14 * diagonal)
    pivots[size] = max(diagonal - dot(lower, column, _padded(size)), least)
    forward = work.vectors[_FORWARD]
    right = row.gap + dot(normal, work.whitened[0], len(normal))
    forward[size] = right - dot(lower, forward, _padded(size))
    work.members[size], work.is_active[index] = index, True


@inlined
def _move_duals(work: Workspace, size: int) -> int:
    """Move the multipliers toward those that make every active row tight, while none is negative.

    Returns the one that reached zero on the way, or −1.
    """
    target, dual = work.vectors[_TARGET], work.vectors[_DUAL]
    for k in range(size):
        target[k] = work.vectors[_FORWARD, k] / work.vectors[_PIVOT, k]
    for k in range(size - 1, 0, -1):
        add(target, -target[k], work.lower[k], _padded(k))
    blocking, share = -1, 1.0
    for k in range(size):
        if target[k] < 0 and dual[k] <= share * (dual[k] - target[k]):
            blocking, share = k, dual[k] / (dual[k] - target[k])
    for k in range(size):
        dual[k] = max((1 - share) * dual[k] + share * target[k], 0.0)
    return blocking


@inlined
def _drop(work: Workspace, size: int, leaving: int) -> None:
    """Remove an active row. What follows it in the factorisation gets a rank-one update."""
    pivots, forward, dual = work.vectors[_PIVOT], work.vectors[_FORWARD], work.vectors[_DUAL]
    downdate, gain = work.vectors[_DOWNDATE], work.vectors[_GAIN]
    work.is_active[work.members[leaving]] = False
    weight, carried = pivots[leaving], forward[leaving]
    for k in range(leaving, size - 1):
        old, new = work.lower[k + 1], work.lower[k]
        for i in range(leaving):
            new[i] = old[i]
        entry = old[leaving]
        for i in range(leaving, k):
            entry -= downdate[i] * old[i + 1]
            new[i] = old[i + 1] + gain[i] * entry
        pivot = pivots[k + 1] + weight * entry * entry
        downdate[k], gain[k] = entry, weight * entry / pivot
        weight *= pivots[k + 1] / pivot
        pivots[k] = pivot
        forward[k] = forward[k + 1] + entry * carried
        carried -= gain[k] * forward[k]
        dual[k], work.members[k] = dual[k + 1], work.members[k + 1]
        following, normal = work.normals[k + 1], work.normals[k]
        for i in range(len(normal)):
            normal[i] = following[i]
