"""The tuned solver's memory, set up once for a world, and the trajectories that it works on."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numba
import numpy as np

from safely_gym.arrays import Floats, Ints
from safely_gym.compiled import kernel
from safely_gym.model.world import World
from safely_gym.planning import active_set
from safely_gym.planning.flat_out import fill_flat_out
from safely_gym.planning.problem import aim, make_problem
from safely_gym.planning.reach import fill_reach
from safely_gym.planning.rounds import Iterate, improve
from safely_gym.planning.rows import DUAL, ROW, Records
from safely_gym.planning.whitening import make_riccati

_SPARE = 6  # entries after the last stage, since a row always reads three
_COMPILED: dict[type, Callable] = {}


class Guess(NamedTuple):
    controls: Floats  # (T, m)
    duals: Records = np.zeros(0, dtype=DUAL)


@dataclass(slots=True, eq=False)
class Trajectory:
    controls: Floats  # (T, m)
    states: Floats  # (T + 1, n): their true roll-out
    duals: Records  # the positive multipliers of the QP that gave it
    cost: float
    merit: float  # the cost plus the penalties
    in_bounds: bool
    feasible: bool
    arrival: int = -1  # the stage at which it is tied to the goal, if any
    risk: float = math.inf  # a bound on its collision probability, where a planner works one out

    def shifted(self) -> Guess:
        """The rest of it, one step later."""
        controls, duals = np.empty_like(self.controls), np.empty(2 * len(self.duals), dtype=DUAL)
        return Guess(controls, duals[: _shift(self.controls, self.duals, controls, duals)])


class Sqp:
    def __init__(self, world: World, slots: int) -> None:
        """`slots` is how many rows a stage can have beyond those of its limits."""
        dynamics, horizon = world.robot.dynamics, world.safety.horizon
        n, m = dynamics.state_size, dynamics.control_size
        self.motion, self.problem = dynamics.motion(), make_problem(world)
        self.first_slot = 2 * (n + m)
        self.reach = np.zeros((horizon + 1, 2, 3))
        self._is_linear, self._bounds, self._dt = dynamics.is_linear, world.bounds, world.dt
        self._scratch = np.zeros((3, n))
        names = (self.first_slot + slots) * horizon
        self._most_active = active_set.padded(horizon * (m + 3) + 8)
        self._riccati = make_riccati(horizon, n, m)
        self.work = active_set.make_workspace(self._spans(), self._most_active, names, horizon)
        self.iterate = Iterate(
            controls=np.zeros((horizon, m)),
            states=np.zeros((horizon + 1, n)),
            duals=np.zeros(self._most_active, dtype=DUAL),
            rows=np.zeros(names, dtype=ROW),
            derivatives=np.zeros((3, horizon, m + n)),
            basis=np.zeros((horizon * (m + n) + _SPARE, active_set.padded(horizon * m))),
            step=np.zeros(horizon * (m + n) + _SPARE),
        )
        # Load this kernel now, not at the second step.
        _shift(
            self.iterate.controls, self.iterate.duals[:0], self.iterate.controls, self.iterate.duals
        )

    def _spans(self) -> Ints:
        """A stage depends on the controls up to its own. Only the last one's velocity matters."""
        horizon, m = len(self.problem.compliance), len(self.problem.effort)
        used = np.tile(np.isfinite(self.problem.limits[:, 1]) | (not self._is_linear), (horizon, 1))
        used[-1] = True
        return (used * m * np.arange(1, horizon + 1)[:, None]).ravel()

    def begin(self, state: Floats, goal: Floats, work: float) -> None:
        """Start a step, in which QPs may start until `work` pivots per variable are spent.

        Counting pivots bounds a step's time, and unlike a clock it repeats exactly.
        """
        self.state = state
        self._last_pivot = int(self.work.pivots[0]) + int(work * self.iterate.controls.size)
        aim(self.problem, state, goal, 1.0)
        fill_reach(self.motion, self._bounds, state, self._scratch, self.reach)

    def flat_out(self) -> Guess:
        """For an integrator's first plan: straight for the goal at the limits of its controls."""
        controls, duals = np.empty_like(self.iterate.controls), np.empty(self._most_active, DUAL)
        active = fill_flat_out(self.problem, self._dt, self.state, controls, duals)
        return Guess(controls, duals[:active])

    def limits_of(self, trajectory: Trajectory) -> Records:
        """Its duals without those of obstacles: a fair warm start for another way round them."""
        duals = trajectory.duals
        return duals[duals["name"] < self.first_slot * len(trajectory.controls)]

    @property
    def has_work_left(self) -> bool:
        return bool(self.work.pivots[0] < self._last_pivot)

    def improve(
        self,
        guess: Guess | Trajectory,
        constraints: Any,
        rounds: int,
        tolerance: float,
        ceiling: float = math.inf,
    ) -> Trajectory:
        """The best trajectory met in at most `rounds` QPs from `guess`, which may be the guess.

        It stops when the merit would fall by less than the share `tolerance`, when a QP cannot
        get it below `ceiling`, or when the step's work is spent.
        """
        controls, states = guess.controls.copy(), np.empty_like(self.iterate.states)
        states[0] = self.state
        duals, active = np.empty(self._most_active, DUAL), min(len(guess.duals), self._most_active)
        duals[:active] = guess.duals[:active]
        active, cost, merit, in_bounds, feasible = _improve(
            self.motion,
            self.problem,
            constraints,
            self._is_linear,
            rounds,
            self._last_pivot,
            float(tolerance),
            ceiling,
            self._riccati,
            self.work,
            self.iterate,
            controls,
            states,
            duals,
            active,
        )
        return Trajectory(controls, states, duals[:active], cost, merit, in_bounds, feasible)


def _improve(*arguments: Any) -> tuple[int, float, float, bool, bool]:
    """`improve`, without Numba finding the types of its dozens of arrays anew at every call.

    That would take a tenth of a step. The types depend on the kind of constraints alone.
    """
    kind = type(arguments[2])
    if kind not in _COMPILED:
        signature = tuple(map(numba.typeof, arguments))
        _COMPILED[kind] = improve.compile(signature)  # type: ignore[attr-defined]
    return _COMPILED[kind](*arguments)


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
