"""The paper's problem on the tuned solver.

Every round of its SQP already uses the half-spaces at the projections on to the ellipsoids, so
the last round is the paper's refinement, and that round's multipliers are the duals.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from safely_gym.arrays import Floats
from safely_gym.compiled import kernel
from safely_gym.model.dynamics import roll_out
from safely_gym.model.world import World
from safely_gym.planning.algorithm import (
    PaperPlanner,
    SafelyOptions,
    Solution,
    Task,
    risk_per_constraint,
    stride_allowance,
)
from safely_gym.planning.forecast import Forecast, Forecaster
from safely_gym.planning.keep_out import ellipsoid_rows, fill_shapes
from safely_gym.planning.planner import make_options
from safely_gym.planning.problem import aim
from safely_gym.planning.reach import fill_reach
from safely_gym.planning.rows import Records
from safely_gym.planning.sqp import Sqp, Trajectory


class TunedSolver:
    def __init__(self, world: World, options: SafelyOptions) -> None:
        self._world, self._options = world, options
        self._sqp, self._forecaster = Sqp(world, len(world.obstacles)), Forecaster(world)
        self._risk, self._allowance = risk_per_constraint(world), stride_allowance(world, options)
        # Beyond the paper's sets for all but the narrowest beliefs, and safe for those as well.
        self._screen = math.sqrt(-2 * math.log(self._risk)) + 1
        self._reach = np.zeros((world.safety.horizon + 1, 2, 3))
        self._scratch = np.zeros((3, world.robot.dynamics.state_size))
        self._shapes = np.zeros((len(world.obstacles), world.safety.horizon, 6))
        self._last: Trajectory

    def solve(self, task: Task, guess: Floats | None = None) -> Solution:
        world, sqp, options = self._world, self._sqp, self._options
        start = self._last.shifted() if guess is None else Trajectory(np.array(guess, order="C"))
        aimed_at = np.empty((len(start.controls) + 1, len(task.state)))
        aimed_at[0] = task.state
        roll_out(sqp.motion, aimed_at, start.controls)
        aim(sqp.problem, task.state, task.goal, 1.0)
        sqp.problem.look[:] = 0.0 if task.look is None else task.look

        fill_reach(sqp.motion, world.bounds, task.state, self._scratch, self._reach)
        forecast = self._forecaster.near(task.beliefs, self._reach, self._screen)
        shapes = self._shapes[: len(forecast.obstacle)]
        fill_shapes(
            forecast, world.dimension, aimed_at, self._risk, self._allowance, self._reach, shapes
        )
        add_rows = partial(self._add_rows, forecast, shapes)
        best = sqp.improve(start, task.state, add_rows, options.max_iterations, options.tolerance)
        self._last = best

        duals = np.zeros((world.safety.horizon, len(world.obstacles)))
        _spread(best.duals, sqp.first_slot, duals)
        return Solution(best.states, best.controls, duals, best.cost, best.feasible, aimed_at)

    def _add_rows(
        self, forecast: Forecast, shapes: Floats, states: Floats, rows: Records, count: int
    ) -> tuple[int, float, float]:
        sqp = self._sqp
        return ellipsoid_rows(forecast, shapes, sqp.problem, states, sqp.first_slot, rows, count)


class SafelyPlanner(PaperPlanner):
    """The paper's planner. The options are those of agents/safely.toml."""

    def __init__(self, world: World, **options: Any) -> None:
        checked = make_options(SafelyOptions, options, "safely")
        super().__init__(world, checked, TunedSolver(world, checked))


@kernel
def _spread(duals: Records, first_slot: int, table: Floats) -> None:
    for k in range(len(duals)):
        slot, stage = divmod(duals[k].name, len(table))
        if slot >= first_slot:
            table[stage, slot - first_slot] = duals[k].value
