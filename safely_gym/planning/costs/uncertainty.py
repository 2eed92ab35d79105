"""The cost of belief-space planning: the variance that a plan leaves."""

import copy
import math
from collections.abc import Callable
from functools import partial

import numpy as np

from safely_gym.arrays import Floats
from safely_gym.compiled import inlined
from safely_gym.compiled.prepared import PreparedCall
from safely_gym.model.world import World
from safely_gym.planning import vectors
from safely_gym.planning.costs import planned_filter
from safely_gym.planning.costs.planned_filter import Filter
from safely_gym.planning.costs.trace_gradient import add_traces
from safely_gym.planning.forecast.modes import Modes
from safely_gym.planning.forecast.prediction import Forecast
from safely_gym.planning.parts import Step, Term
from safely_gym.planning.solver.program import Program


class UncertaintyCost(Term):
    """weight · Σₜ Σₒ trace Σₒ[t], with Σₒ filtered along the plan.

    Args:
        world: gives the obstacles' motion and the sensor.
        modes: the forecaster's. `promised` is the same, with the covariances of the schedule.
        weight: against the squared distances to the goal.
        budget: how many measurements to plan on at each step.
    """

    def __init__(self, world: World, modes: Modes, weight: float, budget: int) -> None:
        self.filter = planned_filter.make_filter(world)
        self.promised = modes._replace(covariance=np.zeros_like(modes.covariance))
        self.depends_on_plan = (
            world.sensor.has_camera or world.sensor.range < math.inf or world.sensor.occlusion
        )
        self._weight = weight
        self._states = np.zeros((world.safety.horizon + 1, world.robot.dynamics.state_size))
        self._sharpness = np.zeros(1)
        self._schedule = PreparedCall(
            _schedule, self.filter, self._states, self._sharpness, budget, self.promised
        )

    def update(self, step: Step) -> None:
        planned_filter.begin(self.filter, *vars(step.beliefs).values())

    def schedule(self, states: Floats, sharpness: float) -> int:
        """Choose what to measure along `states`, for a view whose edge has this sharpness in 1/m.

        Returns how many of those measurements are not yet clearly in or out of view.
        """
        self._states[:] = states[: len(self._states)]
        self._sharpness[0] = sharpness
        return int(self._schedule())

    def fixed_cost(self) -> float:
        """The part that the solver does not see, since the plan cannot change it."""
        measured = self.filter.measured.any(axis=0) & self.depends_on_plan
        return self._weight * float(self.filter.traces[~measured].sum())

    def promised_forecast(self) -> Callable[[], Forecast]:
        """The schedule's forecast in plain arrays, for any later time."""
        planned = self.filter
        count = len(planned.present)
        forecast = Forecast(
            mean=planned.means[..., : planned.dimension].swapaxes(0, 1).copy(),
            covariance=planned.priors.swapaxes(0, 1).copy(),
            obstacle=np.arange(count),
            weight=np.ones(count),
        )
        return partial(copy.copy, forecast)

    def prepare(self, program: Program, first_slot: int) -> PreparedCall:
        if not self.depends_on_plan:
            return PreparedCall(_nothing)
        return PreparedCall(_uncertainty_cost, program, self.filter, self._sharpness, self._weight)


@inlined
def _schedule(f: Filter, states: Floats, sharpness: Floats, budget: int, promised: Modes) -> int:
    undecided = planned_filter.schedule(f, states, sharpness[0], budget)
    for k in range(promised.count[0]):
        for t in range(len(f.priors)):
            prior = f.priors[t, promised.obstacle[k]]
            vectors.pack_block(prior, f.dimension, promised.covariance[k, t])
    return undecided


@inlined
def _uncertainty_cost(program: Program, f: Filter, sharpness: Floats, weight: float) -> float:
    return add_traces(f, program.states, sharpness[0], weight, program.gradient, program.curvature)


@inlined
def _nothing() -> None:
    pass
