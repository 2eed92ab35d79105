"""Sensing rules. A rule scores every obstacle, and the K highest positive scores are measured."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from safely_gym.arrays import Bools, Floats, Ints
from safely_gym.errors import InputError, brief, unknown_name
from safely_gym.model.beliefs import Beliefs, KalmanFilter
from safely_gym.model.view import in_view
from safely_gym.model.world import World
from safely_gym.planning.forecast.prediction import Forecast
from safely_gym.planning.parts import Sensing, Step
from safely_gym.planning.solver.stages import Trajectory


@dataclass(frozen=True, eq=False)
class Situation:
    """What a sensing rule may go by."""

    world: World
    beliefs: Beliefs  # now
    states: Floats  # (T + 1, n): the plan; the measurement is taken from `states[1]`
    relevance: Floats  # (N,): the planner's own score
    generator: np.random.Generator  # the agent's, seeded by `reset`
    forecast: Forecast | None = None  # the planner's, unless that is the filter's own prediction

    @cached_property
    def predicted(self) -> Beliefs:
        """The filter's beliefs at the next step, just before the measurement."""
        return KalmanFilter(self.world).predict(self.beliefs)

    @cached_property
    def next_positions(self) -> Floats:
        """(N, d): where each obstacle is expected at the next step, in m."""
        if self.forecast is None:
            return self.predicted.mean[:, : self.world.dimension]
        return self._over_modes(self.forecast, self.forecast.mean[:, 1])

    @property
    def next_variances(self) -> Floats:
        """(N,): the variance of each obstacle's next position, summed over the axes, in m²."""
        d = self.world.dimension
        if self.forecast is None:
            return np.einsum("oii->o", self.predicted.covariance[:, :d, :d])
        apart = self.forecast.mean[:, 1] - self.next_positions[self.forecast.obstacle]
        variances = np.einsum("kii->k", self.forecast.covariance[:, 1]) + (apart**2).sum(axis=1)
        return self._over_modes(self.forecast, variances)

    @property
    def visible(self) -> Bools:
        """(N,): which obstacles are present and expected in view at the next step."""
        present = self.beliefs.present > 0
        sensor = self.world.sensor
        if not sensor.has_camera and sensor.range == np.inf and not sensor.occlusion:
            return present
        return present & in_view(self.world, self.states[1], self.next_positions, present=present)

    def _over_modes(self, forecast: Forecast, values: Floats) -> Floats:
        """Each obstacle's weighted mean of its modes' `values` (M, …)."""
        means = np.zeros((len(self.relevance), *values.shape[1:]))
        np.add.at(means, forecast.obstacle, (forecast.weight * values.T).T)
        return means


SensingRule = Callable[[Situation], ArrayLike]


def at_random(situation: Situation) -> Floats:
    return 1 - situation.generator.random(len(situation.relevance))


def nearest(situation: Situation) -> Floats:
    world = situation.world
    offsets = situation.next_positions - situation.states[1, : world.dimension]
    gaps = np.linalg.norm(offsets, axis=1) - world.obstacles.radius
    return 1 / (1 + gaps + world.obstacles.radius.max(initial=0))


def most_uncertain(situation: Situation) -> Floats:
    return situation.next_variances


def nothing(situation: Situation) -> Floats:
    return np.zeros(len(situation.relevance))


RULES: dict[str, SensingRule] = {
    "random": at_random,
    "nearest": nearest,
    "variance": most_uncertain,
    "none": nothing,
}


def find_rule(sensing: object, own_names: Collection[str] = ()) -> SensingRule | None:
    """The rule for the option `sensing`: a function, or a name. None for one of `own_names`."""
    if callable(sensing):
        return sensing
    if not isinstance(sensing, str) or sensing not in (*own_names, *RULES):
        raise unknown_name("sensing rule", sensing, (*own_names, *RULES))
    return RULES.get(sensing)


class RuleSensing(Sensing):
    """Measures by a rule, among the obstacles that are expected in view.

    Args:
        world: gives the budget K.
        rule: scores the obstacles.
        own: the planner's own sensing, whose scores the rule is shown, if it has any.
    """

    def __init__(self, world: World, rule: SensingRule, own: Sensing | None = None) -> None:
        self._world = world
        self._rule = rule
        self._own = own

    def reset(self) -> None:
        if self._own:
            self._own.reset()

    def choose(self, step: Step, trajectory: Trajectory) -> tuple[Floats, Ints]:
        world = self._world
        count = len(world.obstacles)
        situation = Situation(
            world=world,
            beliefs=step.beliefs,
            states=trajectory.states[: world.safety.horizon + 1].copy(),
            relevance=self._own.choose(step, trajectory)[0] if self._own else np.zeros(count),
            generator=step.generator,
            forecast=None if step.forecast_is_the_filters else step.forecast(),
        )
        returned = self._rule(situation)
        try:
            scores = np.asarray(returned, dtype=np.float64)
            is_valid = scores.shape == (count,) and not np.isnan(scores).any()
        except (TypeError, ValueError):
            is_valid = False
        if not is_valid:
            raise InputError(
                f"A sensing rule must return {count} scores, one for each obstacle, "
                f"not {brief(returned)}."
            )
        scores = np.where(situation.visible, scores, 0.0)
        return scores, top(scores, world.sensor.budget)


def with_rule(world: World, rule: SensingRule | None, own: Sensing) -> Sensing:
    """The planner's `own` sensing, or a rule in its place."""
    return own if rule is None else RuleSensing(world, rule, own)


def top(scores: Floats, budget: int) -> Ints:
    """The `budget` highest positive scores' indices, ties to the lower; N fills the rest."""
    count = len(scores)
    if budget == 1 and count:
        best = scores.argmax()
        return np.array([best if scores[best] > 0 else count], dtype=np.int64)
    order = np.argsort(-scores, kind="stable")[:budget]
    order = order[scores[order] > 0]
    sensors = np.full(budget, count, dtype=np.int64)
    sensors[: len(order)] = order
    return sensors
