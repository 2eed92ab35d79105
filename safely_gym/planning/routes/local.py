"""The paper's search: one local solve from the last plan."""

import math

import numpy as np

from safely_gym.planning.constraints.ellipsoids import Ellipsoids
from safely_gym.planning.constraints.limits import Limits
from safely_gym.planning.costs.goal import GoalCost
from safely_gym.planning.parts import Search, Step
from safely_gym.planning.routes.guesses import bang_bang_guess, stopping_guess
from safely_gym.planning.solver.sqp import Solver
from safely_gym.planning.solver.stages import Guess, Trajectory

_RETRY_PERIOD = 5  # steps between fresh starts while the problem stays infeasible


def stiffness_profile(solver: Solver) -> np.ndarray:
    """(H,): each stage's share of the compliance. An early intrusion is the likeliest collision."""
    stages = len(solver.stages)
    return np.arange(1, stages + 1) / stages


class LocalSearch(Search):
    """Improves on the last plan. Only an integrator gets other guesses: at first, and if stuck.

    Args:
        solver: on the three terms that follow, and any others.
        most_iterations: QPs in one solve.
        most_work: pivots for each variable in one step.
        tolerance: the share of the cost at which a solve ends.
    """

    def __init__(
        self,
        solver: Solver,
        goal: GoalCost,
        limits: Limits,
        ellipsoids: Ellipsoids,
        most_iterations: int,
        most_work: float,
        tolerance: float,
    ) -> None:
        self.solver = solver
        self._goal = goal
        self._limits = limits
        self._ellipsoids = ellipsoids
        self._most_iterations = most_iterations
        self._most_work = most_work
        self._tolerance = tolerance
        self._profile = stiffness_profile(solver)
        self._is_linear = solver.stages.dynamics.is_linear

    def reset(self) -> None:
        self._infeasible_steps = 0

    def best(self, step: Step) -> Trajectory:
        self.solver.begin(step.state, self._goal.compliance * self._profile, self._most_work)
        is_fresh = step.is_first and self._is_linear and not step.tracking
        best = self._round_the_direct_way(step) if is_fresh else None
        best = best or self._improve(step.guess)
        is_stuck = not best.feasible and not step.is_first
        self._infeasible_steps = self._infeasible_steps + 1 if is_stuck else 0
        if self._is_linear and self._infeasible_steps % _RETRY_PERIOD == 1:
            # A plan that runs through a keep-out set is held there by half-spaces on both sides.
            # A steered robot is not retried: it gains nothing from it and takes many iterations.
            stop = Guess(stopping_guess(self.solver.stages, step.state))
            other = self._improve(stop, ceiling=best.merit)
            best = min(best, other, key=lambda found: (not found.feasible, found.merit))
        return best

    def _improve(self, guess: Guess | Trajectory, ceiling: float = math.inf) -> Trajectory:
        return self.solver.improve(guess, self._most_iterations, self._tolerance, ceiling)

    def _round_the_direct_way(self, step: Step) -> Trajectory | None:
        """Bend the way that ignores obstacles until it is clear of them, if that can be done.

        From rest, half-spaces hold the plan behind each obstacle, and it only creeps round.
        """
        direct = bang_bang_guess(self.solver, self._limits, step.state, step.target)
        self._ellipsoids.sidestep(True)
        bent = self.solver.improve(direct, 1, 0.0)
        self._ellipsoids.sidestep(False)
        found = self._improve(bent)
        return found if found.feasible else None
