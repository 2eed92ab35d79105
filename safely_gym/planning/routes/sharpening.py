"""The search of belief-space planning: solve, sharpen the edge of the view, and solve again."""

from collections.abc import Callable

from safely_gym.planning.constraints.ellipsoids import Ellipsoids
from safely_gym.planning.costs.goal import GoalCost
from safely_gym.planning.costs.uncertainty import UncertaintyCost
from safely_gym.planning.parts import Search, Step
from safely_gym.planning.plan import KeepOuts
from safely_gym.planning.routes.local import stiffness_profile
from safely_gym.planning.solver.sqp import Solver
from safely_gym.planning.solver.stages import Guess, Trajectory

_SHARPENING = 3.0
_UNLIMITED_WORK = 1e6


class SharpeningSearch(Search):
    """Each round fixes the ellipsoids at the covariances that the last round's plan promises.

    Args:
        solver: on the three terms that follow, and any others.
        sharpness: of the view's edge in the first round, in 1/m. It triples in each round after.
        most_rounds: it stops earlier once every planned measurement is clearly in or out of view.
        most_iterations: QPs in one round.
        tolerance: the share of the cost at which a round ends.
    """

    def __init__(
        self,
        solver: Solver,
        goal: GoalCost,
        uncertainty: UncertaintyCost,
        ellipsoids: Ellipsoids,
        sharpness: float,
        most_rounds: int,
        most_iterations: int,
        tolerance: float,
    ) -> None:
        self._solver = solver
        self._goal = goal
        self._uncertainty = uncertainty
        self._ellipsoids = ellipsoids
        self._sharpness = sharpness
        self._most_rounds = most_rounds
        self._most_iterations = most_iterations
        self._tolerance = tolerance
        self._profile = stiffness_profile(solver)

    def best(self, step: Step) -> Trajectory:
        self._solver.begin(step.state, self._goal.compliance * self._profile, _UNLIMITED_WORK)
        start: Guess | Trajectory = step.guess
        states = step.guess_states
        for number in range(self._most_rounds):
            undecided = self._uncertainty.schedule(states, self._sharpness * _SHARPENING**number)
            self._ellipsoids.aim_at(states)
            best = self._solver.improve(start, self._most_iterations, self._tolerance)
            if not undecided:
                break
            start = best
            states = best.states
        best.cost += self._uncertainty.fixed_cost()
        self._promised = self._uncertainty.promised_forecast()
        return best

    def keep_outs(self, step: Step) -> Callable[[], KeepOuts]:
        """The ellipsoids that it planned with, for pictures."""
        return self._ellipsoids.keep_outs(step, self._promised)
