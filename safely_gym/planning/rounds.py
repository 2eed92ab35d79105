"""The loop of sequential quadratic programming, compiled as a whole.

A kind of keep-out constraint is a named tuple with a function that appends its rows. The loop is
compiled once for each kind that is used.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from safely_gym.arrays import Floats
from safely_gym.compiled import KERNEL_OPTIONS, inlined, kernel
from safely_gym.model.dynamics import Motion
from safely_gym.planning import active_set
from safely_gym.planning.problem import Problem, linearise
from safely_gym.planning.rows import Records
from safely_gym.planning.whitening import Riccati, whiten

_APPENDERS: dict[type, Callable] = {}


class Iterate(NamedTuple):
    """The trajectory about which the next QP is set up, and that QP."""

    controls: Floats  # (T, m)
    states: Floats  # (T + 1, n)
    duals: Records
    rows: Records
    derivatives: (
        Floats  # (3, T, m + n): the cost's gradient and curvature, the Lagrangian's gradient
    )
    basis: Floats  # Y. A linear robot's never changes; the first entry is 0 until it is filled
    step: Floats


def register_constraints(kind: type, append: Callable) -> None:
    """`append(constraints, problem, states, rows, count)` returns the new count of rows, the
    penalty for the new rows and their largest gap."""
    _APPENDERS[kind] = append


def _append_rows(constraints: Any, problem: Any, states: Any, rows: Any, count: Any) -> Any:
    raise TypeError("only compiled code calls this")


@overload(_append_rows, jit_options=KERNEL_OPTIONS, strict=False)
def _by_kind(constraints: Any, problem: Any, states: Any, rows: Any, count: Any) -> Any:
    return _APPENDERS[constraints.instance_class]


@kernel
def improve(
    motion: Motion,
    problem: Problem,
    constraints: Any,
    is_linear: bool,
    rounds: int,
    last_pivot: int,
    tolerance: float,
    ceiling: float,
    riccati: Riccati,
    work: active_set.Workspace,
    now: Iterate,
    controls: Floats,
    states: Floats,
    duals: Records,
    active: int,
) -> tuple[int, float, float, bool, bool]:
    """Replace the guess in `controls` and `duals[:active]` with the best trajectory met.

    Full steps are taken even when they look worse, because the step after a curved one usually
    mends it. After two such steps the search goes back to the best, with damping. Returns the
    best's number of duals, cost, merit, and whether it is in bounds and feasible.
    """
    _copy(controls, states, duals, active, now.controls, now.states, now.duals)
    best, best_cost, best_merit, best_in_bounds, best_feasible = active, 0.0, 0.0, False, False
    before = promised = math.inf
    damping, setbacks, done, solved, is_new = 0.0, 0, 0, False, False
    gradient, weights = now.derivatives[0], now.derivatives[1]
    while True:
        count, cost, merit, excess = linearise(
            motion, problem, now.states, now.controls, gradient, weights, now.rows
        )
        count, penalty, intrusion = _append_rows(constraints, problem, now.states, now.rows, count)
        merit += cost + penalty
        merit = merit if merit < math.inf else math.inf
        in_bounds = excess <= problem.margin and merit < math.inf
        feasible = in_bounds and intrusion <= problem.margin

        if feasible != best_feasible:
            better = feasible
        elif feasible and not is_linear:
            # A curved step ends a little inside the margin, which the merit would overrate.
            better = cost < best_cost + 1e-3 * abs(best_cost)
        else:
            better = merit < best_merit
        if better or not is_new:
            _copy(now.controls, now.states, now.duals, active, controls, states, duals)
            best, best_cost, best_merit = active, cost, merit
            best_in_bounds, best_feasible = in_bounds, feasible
        setbacks = 0 if better or not is_new else setbacks + 1

        small = tolerance * (abs(promised) + 1e-3)
        settled = abs(before - promised) <= small and (is_linear or setbacks == 0)
        to_gain = _weigh_rows(now, count, active, work.earlier)
        as_promised = abs(merit - promised) + to_gain <= small  # the next QP would be the same
        is_spent = done == rounds or (done > 0 and work.pivots[0] >= last_pivot)
        if is_spent or (solved and (settled or as_promised or (is_linear and setbacks > 1))):
            break
        if is_new and not is_linear and (setbacks > 1 or merit == math.inf):
            _copy(controls, states, duals, best, now.controls, now.states, now.duals)
            active, damping, solved, is_new = best, max(10 * damping, 10.0), False, False
            continue

        if not is_linear or now.basis[0, 0] == 0:
            for t in range(len(controls)):
                for i in range(controls.shape[1]):
                    weights[t, i] += damping * abs(merit) * problem.effort[i]
            forces = now.derivatives[2]
            whiten(motion, now.states, now.controls, forces, weights, riccati, now.basis)
            active_set.note_basis(now.basis, work)
        active, value, solved = active_set.solve(
            now.basis,
            gradient,
            now.rows[:count],
            problem.compliance,
            ceiling - cost,
            work,
            now.step,
            now.duals,
            active,
        )
        before, promised, done, is_new = merit, cost + value, done + 1, True
        if not -math.inf < promised <= min(ceiling, 1e300):
            break
        if done == 1:  # should the guess stay the best, these are its duals
            _copy(now.controls, now.states, now.duals, active, controls, states, duals)
            best = active
        for t in range(len(controls)):
            for i in range(controls.shape[1]):
                now.controls[t, i] += now.step[t * gradient.shape[1] + i]
    return best, best_cost, best_merit, best_in_bounds, best_feasible


@inlined
def _copy(
    controls: Floats,
    states: Floats,
    duals: Records,
    active: int,
    to_controls: Floats,
    to_states: Floats,
    to_duals: Records,
) -> None:
    for t in range(len(states)):
        for i in range(states.shape[1]):
            to_states[t, i] = states[t, i]
    for t in range(len(controls)):
        for i in range(controls.shape[1]):
            to_controls[t, i] = controls[t, i]
    for k in range(active):
        to_duals[k] = duals[k]


@inlined
def _weigh_rows(now: Iterate, count: int, active: int, by_name: Floats) -> float:
    """Fill in the Lagrangian's gradient. Returns λ times the room that the half-spaces have made
    by turning since the last QP: about what another would gain."""
    gradient, forces, to_gain = now.derivatives[0], now.derivatives[2], 0.0
    for t in range(len(gradient)):
        for i in range(gradient.shape[1]):
            forces[t, i] = gradient[t, i]
    for k in range(active):
        by_name[now.duals[k].name] = now.duals[k].value
    for k in range(count):
        row = now.rows[k]
        if by_name[row.name] > 0:
            if row.group >= 0:
                to_gain += by_name[row.name] * max(-row.gap, 0.0)
            t, i = divmod(np.int64(row.first), gradient.shape[1])
            for coefficient in (row.x, row.y, row.z):
                if coefficient != 0:
                    forces[t, i] -= by_name[row.name] * coefficient
                i += row.stride
    for k in range(active):
        by_name[now.duals[k].name] = 0.0
    return to_gain
