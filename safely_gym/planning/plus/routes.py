"""Optimising routes round the obstacles, and choosing between them."""

import math
import time
from statistics import NormalDist

import numpy as np

from safely_gym.arrays import Floats
from safely_gym.model.beliefs import Beliefs
from safely_gym.model.world import World
from safely_gym.planning.algorithm import first_guess
from safely_gym.planning.forecast import Forecaster
from safely_gym.planning.plus import search
from safely_gym.planning.plus.half_spaces import HalfSpaces, mark_relevant
from safely_gym.planning.plus.options import PlusOptions, X
from safely_gym.planning.plus.pins import MAX_PINS, NO_PINS, room_to_stop
from safely_gym.planning.plus.risk import fill_risks
from safely_gym.planning.rows import Records
from safely_gym.planning.sqp import Guess, Sqp, Trajectory

_SCREENED_SHARE = 1e-3  # of the risk, set aside for all the obstacles too far away to look at


def level_of(probability: float) -> float:
    """The z with P(Z > z) = probability."""
    return -NormalDist().inv_cdf(max(probability, 1e-300))


class Router:
    """Call `begin` once a step; the other methods then work on that step's problem."""

    def __init__(self, world: World, options: PlusOptions) -> None:
        self._world, self._options = world, options
        risk, horizon, count = world.safety.risk, world.safety.horizon, len(world.obstacles)
        events = 2 * horizon * max(count, 1)
        # Few half-spaces are ever close to a plan, so each can have a good part of the risk.
        shares = (X.share if options.stay_feasible else 5) if options.pool_risk else events
        self.level = level_of(risk / shares)
        self._screen = level_of(_SCREENED_SHARE * risk / events)
        self._screened_risk = _SCREENED_SHARE * risk / max(count, 1)
        self._sqp = Sqp(world, 2 * MAX_PINS + 2 * count)
        self._first_slot = self._sqp.first_slot + 2 * MAX_PINS
        self._pins = room_to_stop(world) if options.stay_feasible else NO_PINS
        self._forecasters = Forecaster(world), Forecaster(world)
        self._tree = search.make_tree(world, X.blocks, X.cells)
        self._intrusions, self._risks = np.zeros(horizon), np.zeros(count)

    def reset(self) -> None:
        self._since_search = X.every

    def begin(self, state: Floats, beliefs: Beliefs, goal: Floats, deadline: float) -> None:
        world, sqp = self._world, self._sqp
        self._state, self._beliefs, self._deadline = state, beliefs, deadline
        self._slowest = 0.0
        self._distance = max(math.dist(state[: len(goal)], goal), 1.0)
        sqp.begin(state, goal, X.work)
        self.forecast = self._forecasters[0].near(beliefs, self._sqp.reach, self._screen)
        horizon, near = world.safety.horizon, len(self.forecast.radius)
        self._far_risk = (np.count_nonzero(beliefs.present) - near) * self._screened_risk
        self.radii = np.empty((horizon, near))
        ignorable = world.safety.risk / horizon / 20
        mark_relevant(
            self.forecast, world.dimension, self.level, self._sqp.reach, ignorable, self.radii
        )

    @property
    def constraints(self) -> HalfSpaces:
        return HalfSpaces(self.forecast, self.radii, self.level, self._pins, self._intrusions)

    @property
    def has_time(self) -> bool:
        """Whether another optimisation, as slow as this step's slowest, would end in time."""
        return time.perf_counter() + self._slowest < self._deadline

    def informed(self, readings: int) -> Floats:
        """The forecast's covariances, were each obstacle measured `readings` times."""
        arguments = self._beliefs, self._sqp.reach, self._screen, readings
        return self._forecasters[1].near(*arguments).covariance

    def optimise(
        self,
        guess: Guess | Trajectory,
        *,
        pin: Records = NO_PINS,
        level: float | None = None,
        ceiling: float = math.inf,
    ) -> Trajectory:
        """The best trajectory near `guess`, with the bound on its risk."""
        started = time.perf_counter()
        rows = self.constraints
        if len(pin) or level:
            rows = rows._replace(pins=np.concatenate([self._pins, pin]), level=level or self.level)
        route = self._sqp.improve(guess, rows, X.rounds, X.tol, ceiling)
        if route.in_bounds and (route.merit < ceiling or route.feasible):
            near_risk = fill_risks(self.forecast, self._world.dimension, route.states, self._risks)
            route.risk = near_risk + self._far_risk
        self._slowest = max(self._slowest, time.perf_counter() - started)
        return route

    def unobstructed(self, guess: Guess) -> Trajectory:
        """The way that the robot would go if there were no obstacles."""
        nothing = np.zeros_like(self.radii)
        rows = HalfSpaces(self.forecast, nothing, self.level, NO_PINS, self._intrusions)
        return self._sqp.improve(guess, rows, 1, 0.0)

    def ranked(self, present: Trajectory) -> list[Trajectory]:
        """The `present` route and the others found, best first."""
        routes = [present]
        limits = present.duals[present.duals["name"] < self._sqp.first_slot * len(self.radii)]
        for controls in self._candidates(present):
            if self.has_time and (self._sqp.has_work_left or not present.feasible):
                best = min(route.cost if route.feasible else math.inf for route in routes)
                guess = Guess(controls, limits if X.warm else limits[:0])
                routes.append(self.optimise(guess, ceiling=best * (1 + X.ceil)))
        if min(route.risk for route in routes) > 0.1 and self.has_time:
            # Every route runs through an obstacle, and half-spaces on both sides of it hold it there.
            routes.append(self.optimise(Guess(first_guess(self._world))))

        def rank(route: Trajectory) -> tuple[bool, float, float]:
            loyalty = 1 - X.hyst if route is present else 1.0  # or near ties make it dither
            sound = self._is_sound(route)
            return not sound, loyalty * (route.cost if sound else route.risk), route.merit

        routes.sort(key=rank)
        routes[0] = self._within_risk(routes[0])
        return routes

    def duals(self, route: Trajectory) -> Floats:
        """(N, T): the multipliers of each obstacle's half-spaces at each stage."""
        count, horizon = len(self._risks), len(self.radii)
        names = route.duals["name"] - self._first_slot * horizon
        table = np.zeros(count * 2 * horizon)
        table[names[names >= 0]] = route.duals["value"][names >= 0]
        return table.reshape(count, 2, horizon).sum(axis=1)

    def _is_sound(self, route: Trajectory) -> bool:
        return route.feasible or route.risk <= X.accept * self._world.safety.risk

    def _candidates(self, present: Trajectory) -> Floats:
        sqp, wanted = self._sqp, self._options.routes
        controls = np.empty((wanted, *present.controls.shape))
        self._since_search += 1
        is_due = self._since_search >= X.every or not present.feasible
        if not (wanted and is_due and self.has_time):
            return controls[:0]
        self._since_search = 0
        forecast, radii, tree = self.forecast, self.radii, self._tree
        penalty = X.pen * self._distance
        alive = search.grow(
            sqp.motion, sqp.problem, forecast, radii, self.level, self._state, penalty, tree
        )
        states = np.empty((wanted + 1, *present.states.shape))
        states[0] = present.states
        cost = present.cost if present.feasible else math.inf
        costs = cost * (1 + X.slack), cost
        dimension = self._world.dimension
        return controls[
            : search.pick(
                sqp.motion, forecast, radii, dimension, tree, alive, costs, states, controls
            )
        ]

    def _within_risk(self, route: Trajectory) -> Trajectory:
        """If the route skirts so many sets that their risks add up to too much, widen them."""
        allowed, level = self._world.safety.risk, self.level
        for _ in range(3):
            if route.risk <= allowed or not route.feasible or not self.has_time:
                break
            level = math.sqrt(level**2 + 2 * math.log(route.risk / (0.7 * allowed)))
            wider = self.optimise(route, level=level)
            if wider.risk < route.risk:
                route = wider
        return route
