"""The paper's sensing: measure the obstacles whose constraints cost the plan the most."""

from typing import Protocol

import numpy as np

from safely_gym.arrays import Floats, Ints
from safely_gym.model.world import World
from safely_gym.planning.costs.heading import HeadingCost
from safely_gym.planning.parts import Sensing, Step
from safely_gym.planning.sensing.rules import top
from safely_gym.planning.solver.stages import Trajectory


class HasDuals(Protocol):
    def relevance(self, trajectory: Trajectory, discounts: Floats) -> Floats:
        """(N,): each obstacle's duals, summed over the steps with the weights `discounts` (T,)."""
        ...


class DualSensing(Sensing):
    """Scores an obstacle by its relevance Σₜ γᵗ λ[t].

    By the paper's sensitivity lemma, moving a half-space back by δ lowers the cost by about λ δ.
    With every dual zero nothing is measured, unless the budget covers every obstacle.

    Args:
        world: gives the budget K.
        constraints: what the duals λ belong to.
        discount: γ.
        heading: a heading term to point at the most relevant obstacle in the next step, if any.
    """

    def __init__(
        self,
        world: World,
        constraints: HasDuals,
        discount: float = 1.0,
        heading: HeadingCost | None = None,
    ) -> None:
        self._budget = world.sensor.budget
        self._constraints = constraints
        self._discounts: Floats = np.cumprod(np.full(world.safety.horizon, float(discount)))
        self._heading = heading

    def choose(self, step: Step, trajectory: Trajectory) -> tuple[Floats, Ints]:
        relevance = self._constraints.relevance(trajectory, self._discounts)
        sensors = top(relevance, self._budget)
        if self._heading:
            self._heading.watched = int(sensors[0])
        if self._budget >= len(relevance):
            sensors = top(step.beliefs.present, self._budget)
        return relevance, sensors
