"""One step of safely-plus: find routes, take the best, and choose what to measure."""

import math
import time
from functools import partial
from typing import Any

import numpy as np

from safely_gym.arrays import Floats
from safely_gym.model.beliefs import Beliefs
from safely_gym.model.view import view_of
from safely_gym.model.world import World
from safely_gym.planning import sensing
from safely_gym.planning.forecast import Forecaster, unpack
from safely_gym.planning.plan import KeepOuts, Plan
from safely_gym.planning.planner import Planner, make_options
from safely_gym.planning.plus import information
from safely_gym.planning.plus.detour import Detour
from safely_gym.planning.plus.looking import Looker
from safely_gym.planning.plus.optimiser import Optimiser
from safely_gym.planning.plus.options import PlusOptions
from safely_gym.planning.plus.routes import Router
from safely_gym.planning.reach import everywhere
from safely_gym.planning.sqp import Trajectory

_ROUTE_WEIGHTS = (1.0, 0.2, 0.1)  # in the value of information: best, direct and second best
_DISCOUNT = 0.96  # of that value, for each step ahead
_SOFTNESS = 0.3  # of the mean keep-out radius: the distance over which pressure falls by e


class SafelyPlusPlanner(Planner):
    """Our own planner. The options are those of agents/safely-plus.toml."""

    def __init__(self, world: World, **options: Any) -> None:
        self.options: PlusOptions = make_options(PlusOptions, options, "safely-plus")
        self._rule = sensing.find_rule(self.options.sensing, {"value": None, "duals": None})
        self._optimiser = Optimiser(world, self.options)
        self._router = Router(world, self._optimiser, self.options.routes)
        self._detour = Detour(world, self._optimiser.levels[-1])
        self._sight = view_of(world)
        looks = self.options.look and world.sensor.has_camera
        self._looker = Looker(world, self._sight.heading) if looks else None
        self._weights = np.outer(_ROUTE_WEIGHTS, _DISCOUNT ** np.arange(world.safety.horizon))
        super().__init__(world)
        if self.options.time_limit is not None:
            self._load_code()

    def reset(self, seed: int | None = None) -> None:
        super().reset(seed)
        self._detour.reset()
        self._router.reset()
        if self._looker:
            self._looker.reset()

    def _load_code(self) -> None:
        """Plan once with no deadline, so that no later step waits for a kernel or an import."""
        import scipy.sparse.csgraph  # noqa: F401

        world, o = self.world, self.world.obstacles
        beliefs = Beliefs(o.start, o.initial_covariance, o.drift, o.noise, np.ones(len(o)))
        self._plan_by(math.inf, world.robot.start, beliefs.checked(world), world.robot.goal)
        self.reset()

    def _plan(self, state: Floats, beliefs: Beliefs, goal: Floats) -> Plan:
        limit = self.options.time_limit
        # Part of the time is kept back for the QP under way and for choosing the sensors.
        deadline = math.inf if limit is None else time.perf_counter() + 0.7 * limit
        return self._plan_by(deadline, state, beliefs, goal)

    def _plan_by(self, deadline: float, state: Floats, beliefs: Beliefs, goal: Floats) -> Plan:
        world, optimiser, dimension = self.world, self._optimiser, self.world.dimension
        target = goal
        if self.options.detours:
            target = self._detour.target(state[:dimension], beliefs, goal)
        optimiser.begin(state, beliefs, target, deadline)
        routes = self._router.ranked(state, may_dash=self.options.dash and target is goal)
        pressures = self._pressures(routes)
        route, sought = routes[0], -1
        if self._looker and (direct := self._router.direct):
            values = self._choose(pressures, np.ones(pressures.shape[1]), 1)
            route, sought = self._looker.consider(optimiser, beliefs, routes, direct, values)
        self._router.follow(route)
        if self.options.detours and route.arrival < 0:
            self._detour.note(routes[0].states[:, :dimension])

        relevance = self._relevance(beliefs, route, pressures, sought)
        return Plan(
            states=route.states,
            controls=route.controls,
            sensors=sensing.top(relevance, world.sensor.budget),
            relevance=relevance,
            certified=bool(route.risk <= world.safety.risk),
            risk_bound=float(min(route.risk, 1.0)),
            cost=route.cost,
            keep_outs=partial(_keep_outs, world, beliefs, optimiser.levels),
        )

    def _pressures(self, routes: list[Trajectory]) -> Floats:
        """Along the best route and those that the robot would prefer: what blocks them matters."""
        optimiser, states = self._optimiser, [routes[0].states]
        if self.options.stay_feasible and (direct := self._router.direct):
            states += [direct.states, *(other.states for other in routes[1:2])]
        pressures = np.empty((2, len(optimiser.forecast.radius), len(states), len(optimiser.radii)))
        arguments = optimiser.informed, self.world.dimension, _SOFTNESS, np.array(states)
        information.fill_pressures(optimiser.constraints, *arguments, pressures)
        return pressures

    def _choose(self, pressures: Floats, chances: Floats, budget: int) -> Floats:
        weights, scores = self._weights[: pressures.shape[2]], np.empty(len(chances))
        information.choose(pressures, weights, chances, budget, np.empty_like(weights), scores)
        return scores

    def _relevance(
        self, beliefs: Beliefs, route: Trajectory, pressures: Floats, sought: int
    ) -> Floats:
        world, forecast = self.world, self._optimiser.forecast
        if self.options.sensing == "duals":
            scores = self._optimiser.duals(route).sum(axis=1)
        else:
            scores, chances = np.empty(len(world.obstacles)), np.empty(len(forecast.radius))
            state, dimension = route.states[1], world.dimension
            arrays = beliefs.mean, beliefs.covariance, beliefs.present, state[:dimension]
            information.fill_spare_scores(*arrays, scores)
            information.fill_chances(forecast, self._sight, dimension, state, chances)
            scores[forecast.obstacle] += self._choose(pressures, chances, world.sensor.budget)
            if sought >= 0:
                scores[sought] = 1.01 * scores.max()
        if self._rule is None:
            return scores
        situation = sensing.Situation(world, beliefs, route.states, scores, self._generator)
        return sensing.apply_rule(self._rule, situation)


def _keep_outs(world: World, beliefs: Beliefs, levels: Floats) -> KeepOuts:
    """Ellipsoids round the sets that the half-spaces touch; exact for round beliefs."""
    horizon, count, dimension = world.safety.horizon, len(world.obstacles), world.dimension
    forecast = Forecaster(world).near(beliefs, everywhere(horizon), 1.0)
    inner = unpack(forecast.covariance[:, 1:], dimension) * levels[1:, None, None] ** 2
    reach = np.sqrt(np.einsum("...ii", inner) / dimension)[..., None, None] + 1e-12
    radius = forecast.radius[:, None, None, None]
    centres, shapes = np.zeros((count, horizon, dimension)), np.zeros((count, *inner.shape[1:]))
    centres[forecast.obstacle] = forecast.mean[:, 1:, :dimension]
    shapes[forecast.obstacle] = (reach + radius) * (inner / reach + radius * np.eye(dimension))
    return KeepOuts(centres.swapaxes(0, 1), shapes.swapaxes(0, 1), shapes[..., 0, 0].T > 0)
