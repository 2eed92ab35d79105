"""The paper's problem on the tuned solver.

Every round of its SQP already uses the half-spaces at the projections on to the ellipsoids, so
the last round is the paper's refinement, and that round's multipliers are the duals.
"""

import math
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
    stopping_guess,
    stride_allowance,
)
from safely_gym.planning.forecast import Forecaster
from safely_gym.planning.keep_out import Ellipsoids, fill_shapes
from safely_gym.planning.planner import make_options
from safely_gym.planning.rows import Records
from safely_gym.planning.sqp import Guess, Sqp, Trajectory

_RETRY_PERIOD = 5  # steps between fresh starts while the problem stays infeasible


class TunedSolver:
    def __init__(self, world: World, options: SafelyOptions) -> None:
        self._world, self._options = world, options
        self._sqp, self._forecaster = Sqp(world, len(world.obstacles)), Forecaster(world)
        self._risk, self._allowance = risk_per_constraint(world), stride_allowance(world, options)
        # Beyond the paper's sets for all but the narrowest beliefs, and safe for those as well.
        self._screen = math.sqrt(-2 * math.log(self._risk)) + 1
        self._shapes = np.zeros((len(world.obstacles), world.safety.horizon, 6))
        self._last: Trajectory
        self._infeasible_steps = 0

    def solve(self, task: Task, guess: Floats | None = None) -> Solution:
        world, sqp, options = self._world, self._sqp, self._options
        start = self._last.shifted() if guess is None else Guess(np.array(guess, float, order="C"))
        aimed_at = np.empty((len(start.controls) + 1, len(task.state)))
        aimed_at[0] = task.state
        roll_out(sqp.motion, aimed_at, start.controls)
        sqp.begin(task.state, task.goal, options.max_work)
        sqp.problem.look[:] = 0.0 if task.look is None else task.look

        forecast = self._forecaster.near(task.beliefs, sqp.reach, self._screen)
        shapes = self._shapes[: len(forecast.obstacle)]
        fill_shapes(
            forecast, world.dimension, aimed_at, self._risk, self._allowance, sqp.reach, shapes
        )
        constraints = Ellipsoids(forecast, shapes)
        is_linear = world.robot.dynamics.is_linear
        is_fresh = task.is_first and is_linear
        best = self._round_the_direct_way(constraints) if is_fresh else None
        best = best or self._improve(start, constraints)
        self._infeasible_steps = (
            0 if best.feasible or guess is not None else self._infeasible_steps + 1
        )
        if is_linear and self._infeasible_steps % _RETRY_PERIOD == 1:
            # A plan that runs through a keep-out set is held there by half-spaces on both sides.
            # A steered robot is not retried: it gains nothing from it and takes many rounds.
            stop = Guess(stopping_guess(world, task.state))
            other = self._improve(stop, constraints, ceiling=best.merit)
            best = min(best, other, key=lambda found: (not found.feasible, found.merit))
        self._last = best

        duals = np.zeros((world.safety.horizon, len(world.obstacles)))
        _spread(best.duals, sqp.first_slot, duals)
        return Solution(best.states, best.controls, duals, best.cost, best.feasible, aimed_at)

    def _improve(
        self, guess: Guess | Trajectory, constraints: Ellipsoids, ceiling: float = math.inf
    ) -> Trajectory:
        rounds, tolerance = self._options.max_iterations, self._options.tolerance
        return self._sqp.improve(guess, constraints, rounds, tolerance, ceiling)

    def _round_the_direct_way(self, constraints: Ellipsoids) -> Trajectory | None:
        """Bend the way that ignores obstacles until it is clear of them, if that can be done.

        From rest, half-spaces hold the plan behind each obstacle, and it only creeps round.
        """
        sidestepping = Ellipsoids(constraints.forecast, constraints.shapes, sidestep=True)
        bent = self._sqp.improve(self._sqp.flat_out(), sidestepping, 1, 0.0)
        found = self._improve(bent, constraints)
        return found if found.feasible else None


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
