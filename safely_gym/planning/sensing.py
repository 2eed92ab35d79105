"""Sensing rules. A rule scores every obstacle, and the K highest positive scores are measured."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from safely_gym.arrays import Bools, Floats, Ints
from safely_gym.errors import InputError, brief, unknown_name
from safely_gym.model.beliefs import Beliefs, KalmanFilter
from safely_gym.model.view import in_view
from safely_gym.model.world import World


@dataclass(frozen=True, eq=False)
class Situation:
    """What a sensing rule may go by."""

    world: World
    beliefs: Beliefs  # now
    states: Floats  # (T + 1, n): the plan; the measurement is taken from `states[1]`
    relevance: Floats  # (N,): the planner's own score
    generator: np.random.Generator  # the agent's, seeded by `reset`

    @cached_property
    def predicted(self) -> Beliefs:
        """The beliefs at the next step, just before the measurement."""
        return KalmanFilter(self.world).predict(self.beliefs)

    @property
    def visible(self) -> Bools:
        """Which obstacles are present and expected in view at the next step."""
        present, sensor = self.beliefs.present > 0, self.world.sensor
        if not sensor.has_camera and sensor.range == np.inf:
            return present
        return present & in_view(self.world, self.states[1], self.predicted.mean)


SensingRule = Callable[[Situation], ArrayLike]


def at_random(situation: Situation) -> Floats:
    return 1 - situation.generator.random(len(situation.relevance))


def nearest(situation: Situation) -> Floats:
    world, dimension = situation.world, situation.world.dimension
    offsets = situation.predicted.mean[:, :dimension] - situation.states[1, :dimension]
    gaps = np.linalg.norm(offsets, axis=1) - world.obstacles.radius
    return 1 / (1 + gaps + world.obstacles.radius.max(initial=0))


def most_uncertain(situation: Situation) -> Floats:
    dimension = situation.world.dimension
    return np.einsum("oii->o", situation.predicted.covariance[:, :dimension, :dimension])


def nothing(situation: Situation) -> Floats:
    return np.zeros(len(situation.relevance))


RULES: dict[str, SensingRule] = {
    "random": at_random,
    "nearest": nearest,
    "variance": most_uncertain,
    "none": nothing,
}


def find_rule(sensing: object, own: dict[str, SensingRule | None]) -> SensingRule | None:
    """The rule for the option `sensing`. `own` adds the planner's names; None is its own choice."""
    if callable(sensing):
        return sensing
    rules = own | RULES
    if not isinstance(sensing, str) or sensing not in rules:
        raise unknown_name("sensing rule", sensing, rules)
    return rules[sensing]


def apply_rule(rule: SensingRule, situation: Situation) -> Floats:
    """The rule's scores, with 0 for what cannot be seen."""
    scores = rule(situation)
    try:
        array = np.asarray(scores, dtype=np.float64)
        valid = array.shape == situation.relevance.shape and not np.isnan(array).any()
    except (TypeError, ValueError):
        valid = False
    if not valid:
        raise InputError(
            f"A sensing rule must return {len(situation.relevance)} scores, one for each "
            f"obstacle, not {brief(scores)}."
        )
    return np.where(situation.visible, array, 0.0)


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
