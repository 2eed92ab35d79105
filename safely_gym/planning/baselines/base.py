"""What the baselines share: the forecast in plain arrays, a sensing rule, and their assembly."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial

import numpy as np

from safely_gym.arrays import Floats, Ints
from safely_gym.model.world import World
from safely_gym.planning.forecast.prediction import Forecast
from safely_gym.planning.forecast.user import choose_forecaster
from safely_gym.planning.parts import Part, Parts, Search, Sensing, Step
from safely_gym.planning.plan import KeepOuts
from safely_gym.planning.planner import Planner
from safely_gym.planning.routes.navigation import navigation
from safely_gym.planning.sensing import rules
from safely_gym.planning.solver.stages import Stages, Trajectory

_GAP_FLOOR = 0.4  # of an obstacle's radius; it keeps a score finite where a plan makes contact


class Outlook(Part):
    """This step's forecast in plain arrays, for the M modes of the obstacles that are present."""

    mean: Floats  # (M, T + 1, d)
    covariance: Floats  # (M, T + 1, d, d)
    obstacle: Ints  # (M,)
    weight: Floats  # (M,)
    radius: Floats  # (M,)
    deviation: Floats  # (M,): one step ahead, the root of the mean variance over the axes

    def __init__(self, world: World) -> None:
        self._world = world

    def update(self, step: Step) -> None:
        forecast = step.forecast()
        rows = (step.beliefs.present[forecast.obstacle] != 0) & (forecast.weight > 0)
        self.mean = np.ascontiguousarray(forecast.mean[rows])
        self.covariance = np.ascontiguousarray(forecast.covariance[rows])
        self.obstacle = forecast.obstacle[rows]
        self.weight = forecast.weight[rows]
        self.radius = self._world.obstacles.radius[self.obstacle]
        variance = np.einsum("mii->m", self.covariance[:, 1]) / self._world.dimension
        self.deviation = np.sqrt(np.maximum(variance, 0))


class ThreatSensing(Sensing):
    """Scores an obstacle by its next deviation over the square of its least gap to the plan."""

    def __init__(self, world: World, outlook: Outlook) -> None:
        self._world = world
        self._outlook = outlook

    def choose(self, step: Step, trajectory: Trajectory) -> tuple[Floats, Ints]:
        world = self._world
        outlook = self._outlook
        offsets = outlook.mean[:, 1:] - trajectory.states[1:, : world.dimension]
        gaps = np.maximum(np.linalg.norm(offsets, axis=2).min(axis=1) - outlook.radius, 0)
        threats = outlook.weight * outlook.deviation / (gaps + _GAP_FLOOR * outlook.radius) ** 2
        scores = np.bincount(outlook.obstacle, threats, len(world.obstacles)).astype(np.float64)
        return scores, rules.top(scores, world.sensor.budget)


def _own_score(situation: rules.Situation) -> Floats:
    return situation.relevance


class Baseline(Planner):
    """A planner whose search needs no solver. `sensing` and `forecaster` are its options."""

    def __init__(self, world: World, sensing: object, forecaster: object) -> None:
        # Its own score goes through a rule too, which leaves out what is not in view.
        self._rule = rules.find_rule(sensing, ["threat"]) or _own_score
        super().__init__(world, choose_forecaster(world, forecaster))

    @abstractmethod
    def choose_search(self, stages: Stages, outlook: Outlook) -> Search:
        """The part that finds each step's trajectory."""

    def choose_parts(self) -> Parts:
        way = navigation(self.world, careful=False, detours=False, routes=False, has_tail=False)
        stages = way.stages
        outlook = Outlook(self.world)
        return Parts(
            stages=stages,
            terms=[*way.guides, outlook],
            refinements=way.refinements,
            search=self.choose_search(stages, outlook),
            sensing=rules.RuleSensing(self.world, self._rule, ThreatSensing(self.world, outlook)),
            keep_outs=partial(_contact_sets_on_demand, self.world),
        )


def _contact_sets_on_demand(world: World, step: Step) -> Callable[[], KeepOuts]:
    return partial(_contact_sets, world, step.forecast, step.beliefs.present)


def _contact_sets(world: World, forecast_of: Callable[[], Forecast], present: Floats) -> KeepOuts:
    """A baseline has no keep-out sets, so pictures show the balls of contact round the means."""
    forecast = forecast_of()
    centres = forecast.mean[:, 1:].swapaxes(0, 1)
    radius = np.broadcast_to(world.obstacles.radius[forecast.obstacle], centres.shape[:2])
    exists = np.broadcast_to(present[forecast.obstacle] != 0, centres.shape[:2])
    return KeepOuts(centres, radius[..., None, None] ** 2 * np.eye(world.dimension), exists.copy())
