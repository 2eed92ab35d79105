"""Sequential quadratic programming on the tuned solver. It is set up once for a world."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from safely_gym.arrays import Floats
from safely_gym.compiled import kernel
from safely_gym.model.world import World
from safely_gym.planning import active_set
from safely_gym.planning.problem import linearise, make_problem
from safely_gym.planning.rows import DUAL, ROW, Records
from safely_gym.planning.whitening import make_riccati, whiten

AddRows = Callable[[Floats, Records, int], tuple[int, float, float]]
"""(states, rows, count) → the new count, the penalty for the new rows, their largest gap."""

NO_DUALS = np.zeros(0, dtype=DUAL)


@dataclass(slots=True, eq=False)
class Trajectory:
    controls: Floats  # (T, m)
    duals: Records = field(default_factory=lambda: NO_DUALS)  # of the QP that gave it
    # `Sqp.evaluate` sets the rest.
    states: Floats = field(init=False)  # (T + 1, n)
    cost: float = math.inf
    merit: float = math.inf  # the cost plus the penalties
    in_bounds: bool = False
    feasible: bool = False

    def beats(self, other: "Trajectory", allowance: float = 0.0) -> bool:
        """Feasible before infeasible; then by cost, or by how little it intrudes."""
        if self.feasible != other.feasible:
            return self.feasible
        if self.feasible:
            return self.cost < other.cost + allowance * abs(other.cost)
        return self.merit < other.merit

    def shifted(self) -> "Trajectory":
        """The rest of it, one step later, as a warm start."""
        controls, duals = np.empty_like(self.controls), np.empty(2 * len(self.duals), dtype=DUAL)
        return Trajectory(controls, duals[: _shift(self.controls, self.duals, controls, duals)])


class Sqp:
    def __init__(self, world: World, slots: int) -> None:
        """`slots` is how many rows a stage can have beyond those of its limits."""
        dynamics, horizon = world.robot.dynamics, world.safety.horizon
        n, m = dynamics.state_size, dynamics.control_size
        self.motion, self.problem = dynamics.motion(), make_problem(world)
        self.first_slot = 2 * (n + m)
        self.deadline = math.inf  # on `time.perf_counter`
        self._is_linear, self._has_basis = dynamics.is_linear, False
        names = (self.first_slot + slots) * horizon
        self._rows, self._count = np.zeros(names, dtype=ROW), 0
        self._gradient, self._weights, self._forces = np.zeros((3, horizon, m + n))
        # Two spare entries, since a row always reads three.
        self._basis = np.zeros((horizon * (m + n) + 2, active_set.padded(horizon * m)))
        self._step = np.zeros(len(self._basis))
        self._riccati = make_riccati(horizon, n, m)
        self._most_active = horizon * (m + 3) + 8
        self._work = active_set.make_workspace(horizon * m, self._most_active, names, horizon)
        self.spent = 0

    def evaluate(self, trajectory: Trajectory, state: Floats, add_rows: AddRows) -> None:
        """Roll the trajectory out from `state`, judge it, and set up the QP about it."""
        states = trajectory.states = np.empty((len(trajectory.controls) + 1, len(state)))
        states[0] = state
        count, cost, bounds_penalty, excess = linearise(
            self.motion,
            self.problem,
            states,
            trajectory.controls,
            self._gradient,
            self._weights,
            self._rows,
        )
        self._count, penalty, intrusion = add_rows(states, self._rows, count)
        merit = cost + bounds_penalty + penalty
        trajectory.cost, trajectory.merit = cost, merit if math.isfinite(merit) else math.inf
        trajectory.in_bounds = excess <= self.problem.margin and math.isfinite(merit)
        trajectory.feasible = trajectory.in_bounds and intrusion <= self.problem.margin

    def improve(
        self, guess: Trajectory, state: Floats, add_rows: AddRows, rounds: int, tolerance: float
    ) -> Trajectory:
        """The best trajectory met in at most `rounds` QPs from `guess`, which may be `guess`.

        Full steps are taken even when they look worse, because the step after a curved one
        usually mends it. After two such steps the search goes back to the best, with damping.
        """
        self.evaluate(guess, state, add_rows)
        best = current = guess
        damping, setbacks = 0.0, 0
        for _ in range(rounds):
            if self.deadline < math.inf and time.perf_counter() > self.deadline:
                break
            candidate, promised, solved = self._solve(current, damping)
            self.evaluate(candidate, state, add_rows)
            if current is guess:
                guess.duals = candidate.duals
            if candidate.beats(best, 0.0 if self._is_linear else 1e-3):
                best, setbacks = candidate, 0
            else:
                setbacks += 1
            small = tolerance * (abs(promised) + 1e-3)
            settled = abs(current.merit - promised) <= small
            # Half-spaces that fit as well after the step as before it would give the same step.
            exact = self._is_linear and abs(candidate.merit - promised) <= small
            if (solved and (settled or exact) and (self._is_linear or not setbacks)) or (
                self._is_linear and solved and setbacks > 1
            ):
                break
            current = candidate
            if not self._is_linear and (setbacks > 1 or candidate.merit == math.inf):
                damping, setbacks, current = max(10 * damping, 0.01), 0, best
                self.evaluate(best, state, add_rows)
        return best

    def _solve(self, about: Trajectory, damping: float) -> tuple[Trajectory, float, bool]:
        """One QP: the next trajectory, the merit that it promises, and whether it was solved."""
        rows, m = self._rows[: self._count], about.controls.shape[1]
        if not (self._is_linear and self._has_basis):
            _lagrangian_gradient(
                self._gradient, rows, about.duals, self._work.earlier, self._forces
            )
            if damping:
                self._weights[:, :m] += 1e3 * damping * abs(about.merit) * self.problem.effort
            arguments = about.states, about.controls, self._forces, self._weights
            whiten(self.motion, *arguments, self._riccati, self._basis)
            self._has_basis = True
        duals = np.empty(self._most_active, dtype=DUAL)
        count, value, left = active_set.solve(
            self._basis,
            self._gradient.ravel(),
            rows,
            self.problem.compliance,
            about.duals,
            4 * self._most_active,
            self._work,
            self._step,
            duals,
        )
        self.spent += 4 * self._most_active - left + 1000000
        if not math.isfinite(value):
            for array in (self._work.vectors, self._work.lower):
                array.fill(0.0)  # padding is multiplied by zero, which does not clear a NaN
            return Trajectory(about.controls.copy()), math.inf, False
        step = self._step[:-2].reshape(self._gradient.shape)[:, :m]
        return Trajectory(about.controls + step, duals[:count]), about.cost + value, left > 0


@kernel
def _shift(controls: Floats, duals: Records, new_controls: Floats, new_duals: Records) -> int:
    horizon, count = len(controls), 0
    for t in range(horizon):
        for i in range(controls.shape[1]):
            new_controls[t, i] = controls[min(t + 1, horizon - 1), i]
    for k in range(len(duals)):
        stage = duals[k].name % horizon
        if stage > 0:
            new_duals[count].name, new_duals[count].value = duals[k].name - 1, duals[k].value
            count += 1
        if stage == horizon - 1:
            new_duals[count].name, new_duals[count].value = duals[k].name, duals[k].value
            count += 1
    return count


@kernel
def _lagrangian_gradient(
    gradient: Floats, rows: Records, duals: Records, by_name: Floats, forces: Floats
) -> None:
    horizon, width = gradient.shape
    for t in range(horizon):
        for i in range(width):
            forces[t, i] = gradient[t, i]
    for k in range(len(duals)):
        by_name[duals[k].name] = duals[k].value
    for k in range(len(rows)):
        row = rows[k]
        if by_name[row.name] > 0:
            t, i = divmod(np.int64(row.first), width)
            for coefficient in (row.x, row.y, row.z):
                if coefficient != 0:
                    forces[t, i] -= by_name[row.name] * coefficient
                i += row.stride
    for k in range(len(duals)):
        by_name[duals[k].name] = 0.0
