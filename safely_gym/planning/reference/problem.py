"""The numbers of the paper's problem that have nothing to do with obstacles."""

import numpy as np

from safely_gym.arrays import Floats
from safely_gym.model.world import World
from safely_gym.planning.constraints.limits import Limits
from safely_gym.planning.costs.effort import EffortCost
from safely_gym.planning.costs.goal import GoalCost
from safely_gym.planning.costs.heading import HeadingCost
from safely_gym.planning.parts import Part, Step, typical_length
from safely_gym.planning.solver.sqp import MARGIN
from safely_gym.planning.solver.stages import Stages


class Problem(Part):
    """The weights, targets and limits of `safely`'s terms, for other solvers to read."""

    def __init__(self, world: World, stages: Stages, heading: HeadingCost | None) -> None:
        horizon = world.safety.horizon
        self.dimension = world.dimension
        self.heading = world.robot.dynamics.heading
        self.margin = MARGIN * typical_length(world)
        self.effort = EffortCost(world).weights  # (m,)
        self.limits = Limits(world).intervals  # (m + n, 2)
        self.targets = np.zeros((horizon, world.dimension))
        self.look = np.zeros((horizon, 3))  # the heading term's point (x, y) and its weight
        self.compliance = np.ones(horizon)
        self._goal = GoalCost(world, stages)
        self._heading_cost = heading

    def reset(self) -> None:
        if self._heading_cost:
            self._heading_cost.reset()

    def update(self, step: Step) -> None:
        self._goal.update(step)
        horizon = len(self.compliance)
        self.targets[:] = self._goal.targets[:, : self.dimension]
        self.compliance[:] = self._goal.compliance * np.arange(1, horizon + 1) / horizon
        if self._heading_cost:
            self._heading_cost.update(step)
            self.look[:, :2] = self._heading_cost.points
            self.look[:, 2] = self._heading_cost.weights

    def cost(self, states: Floats, controls: Floats) -> float:
        """Of the states (T + 1, n) and controls (T, m)."""
        later = states[1:]
        cost = np.sum((later[:, : self.dimension] - self.targets) ** 2)
        cost += np.sum(self.effort * controls**2)
        if self._heading_cost:
            headings = later[:, self.heading]
            facing = np.column_stack([np.cos(headings), np.sin(headings)])
            cost -= np.sum(self.look[:, 2:] * (self.look[:, :2] - later[:, :2]) * facing)
        return float(cost)
