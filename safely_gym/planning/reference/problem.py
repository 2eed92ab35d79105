"""The numbers of the paper's problem that have nothing to do with obstacles."""

import numpy as np

from safely_gym.arrays import Floats
from safely_gym.model.world import World
from safely_gym.planning.constraints.limits import Limits
from safely_gym.planning.constraints.walls import SIDES
from safely_gym.planning.costs.effort import EffortCost
from safely_gym.planning.costs.goal import GoalCost
from safely_gym.planning.costs.heading import HeadingCost
from safely_gym.planning.parts import Part, Step, typical_length
from safely_gym.planning.routes.navigation import Navigation
from safely_gym.planning.solver.sqp import MARGIN


class Problem(Part):
    """The weights, targets and limits of `safely`'s terms, for other solvers to read."""

    def __init__(self, world: World, way: Navigation, heading: HeadingCost | None) -> None:
        horizon = world.safety.horizon
        self.dimension = world.dimension
        self.heading = world.robot.dynamics.heading
        self.margin = MARGIN * typical_length(world)
        self.effort = EffortCost(world).weights  # (m,)
        self.limits = Limits(world).intervals  # (m + n, 2)
        self.targets = np.zeros((horizon, world.dimension))
        self.look = np.zeros((horizon, 3))  # the heading term's point (x, y) and its weight
        self.compliance = np.ones(horizon)
        self._goal = GoalCost(world, way.stages)
        self._heading_cost = heading
        self.route_heading = way.route_heading
        self.facing = np.zeros((horizon, 2))  # that cost's heading and weight
        self._walls = way.walls
        self.walls = np.zeros((horizon, 2 * SIDES if way.walls else 0, 3))  # (n, b): nᵀp ≥ b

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
        if self.route_heading:
            self.route_heading.update(step)
            self.facing[:, 0] = self.route_heading.headings
            self.facing[:, 1] = self.route_heading.weights
        if self._walls:
            self._walls.update(step)
            self.walls[:] = self._walls.half_spaces(step.guess_states)

    def cost(self, states: Floats, controls: Floats) -> float:
        """Of the states (T + 1, n) and controls (T, m)."""
        later = states[1:]
        cost = np.sum((later[:, : self.dimension] - self.targets) ** 2)
        cost += np.sum(self.effort * controls**2)
        if self._heading_cost:
            headings = later[:, self.heading]
            facing = np.column_stack([np.cos(headings), np.sin(headings)])
            cost -= np.sum(self.look[:, 2:] * (self.look[:, :2] - later[:, :2]) * facing)
        if self.route_heading:
            errors = later[:, self.route_heading.entry] - self.facing[:, 0]
            cost += np.sum(2 * self.facing[:, 1] * (1 - np.cos(errors)))
        return float(cost)
