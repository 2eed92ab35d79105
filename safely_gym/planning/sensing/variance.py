"""The sensing of belief-space planning: measure where the most variance is removed."""

from safely_gym.arrays import Floats, Ints
from safely_gym.model.view import in_view
from safely_gym.model.world import World
from safely_gym.planning.costs.uncertainty import UncertaintyCost
from safely_gym.planning.parts import Sensing, Step
from safely_gym.planning.sensing.rules import top
from safely_gym.planning.solver.stages import Trajectory

_PERFECTLY_SHARP = 1e9


class RemovableVariance(Sensing):
    """Scores an obstacle by the variance that measuring it would remove; 0 if it is out of view."""

    def __init__(self, world: World, uncertainty: UncertaintyCost) -> None:
        self._world = world
        self._uncertainty = uncertainty

    def choose(self, step: Step, trajectory: Trajectory) -> tuple[Floats, Ints]:
        planned = self._uncertainty.filter
        if self._uncertainty.depends_on_plan:
            self._uncertainty.schedule(trajectory.states, _PERFECTLY_SHARP)
            seen = in_view(
                self._world, trajectory.states[1], planned.means[1], present=planned.present
            )
            scores = planned.removable[0] * seen
        else:
            scores = planned.removable[0].copy()
        scores[~(scores > 0)] = 0.0  # an overflow leaves NaN
        return scores, top(scores, self._world.sensor.budget)
