"""One step's problem for safely-plus: optimising a route, and bounding its risk."""

import math
import time
from statistics import NormalDist

import numpy as np

from safely_gym.arrays import Floats
from safely_gym.model.beliefs import Beliefs
from safely_gym.model.world import World
from safely_gym.planning.forecast import Forecaster
from safely_gym.planning.plus.half_spaces import HalfSpaces, mark_relevant
from safely_gym.planning.plus.options import PlusOptions
from safely_gym.planning.plus.pins import MAX_PINS, NO_PINS, arrive_at, room_to_stop
from safely_gym.planning.plus.risk import fill_risks
from safely_gym.planning.rows import Records
from safely_gym.planning.sqp import Guess, Sqp, Trajectory

_SCREENED_SHARE = 1e-3  # of the risk, set aside for all the obstacles too far away to look at
_ROUNDS, _TOLERANCE = 3, 1e-3  # for one route in one step; the next step goes on from there
# Pivots per variable in a step, after which only needed routes are optimised. A robot that is not
# linear takes more QPs for each route.
_LINEAR_WORK, _CURVED_WORK = 4.0, 7.0
_READINGS = 3  # attending to an obstacle is worth about this many measurements


def level_of(probability: float) -> float:
    """The z with P(Z > z) = probability."""
    return -NormalDist().inv_cdf(max(probability, 1e-300))


def planning_levels(world: World, options: PlusOptions) -> Floats:
    """(T + 1,): how many standard deviations a plan keeps clear of each obstacle at each step.

    Few half-spaces are ever close to a plan, so each can have a good part of the risk, however
    many obstacles there are. The first steps get far less: theirs is the risk that is really
    taken, step after step, while that of later steps is mostly planned away again.
    """
    risk, horizon = world.safety.risk, world.safety.horizon
    if not options.pool_risk:
        return np.full(horizon + 1, level_of(risk / (2 * horizon * max(len(world.obstacles), 1))))
    if not options.stay_feasible:
        return np.full(horizon + 1, level_of(risk / 5))
    levels = level_of(risk / 20) + 0.5 * np.linspace(1, 0, horizon + 1) ** 4
    return levels - 0.6 * np.linspace(0, 1, horizon + 1) ** 2 if _has_momentum(world) else levels


def _has_momentum(world: World) -> bool:
    """Whether an obstacle's state has a velocity that moves it, as a walking person's has.

    Then a belief starts far narrower than a random walk's and ends far wider, so near steps need
    more room than it suggests and late steps less.
    """
    return bool(world.obstacles.transition[:, : world.dimension, world.dimension :].any())


class Optimiser:
    """Call `begin` once a step; the other methods then work on that step's problem."""

    def __init__(self, world: World, options: PlusOptions) -> None:
        self._world, self.levels = world, planning_levels(world, options)
        horizon, count = world.safety.horizon, len(world.obstacles)
        self._screened_risk = _SCREENED_SHARE * world.safety.risk / max(count, 1)
        self._screen = level_of(self._screened_risk / (2 * horizon))
        self.sqp = Sqp(world, 2 * MAX_PINS + 2 * count)
        self._work = _LINEAR_WORK if world.robot.dynamics.is_linear else _CURVED_WORK
        self._pins = room_to_stop(world) if options.stay_feasible else NO_PINS
        # Near steps are planned with the covariance of somewhat later ones. That leaves room for
        # a belief to move before the robot can respond, and adds little to an already wide one.
        lead = (0.33 if _has_momentum(world) else 0.15) * horizon if options.stay_feasible else 0.0
        self._ahead = np.linspace(lead, horizon, horizon + 1).round().astype(np.int64)
        self._forecasters = Forecaster(world), Forecaster(world)
        self._intrusions, self._risks = np.zeros(horizon), np.zeros(count)

    def begin(self, state: Floats, beliefs: Beliefs, goal: Floats, deadline: float) -> None:
        world, reach = self._world, self.sqp.reach
        self.goal, self._deadline, self._slowest = goal, deadline, 0.0
        self.sqp.begin(state, goal, self._work)
        # Late intrusions weigh as much as early ones: they are how the robot gets cornered.
        self.sqp.problem.compliance[:] = self.sqp.problem.compliance[-1]
        self.forecast = self._forecasters[0].near(beliefs, reach, self._screen)
        horizon, near = world.safety.horizon, len(self.forecast.radius)
        self._far_risk = (np.count_nonzero(beliefs.present) - near) * self._screened_risk
        self.radii = np.empty((horizon, near))
        ignorable = world.safety.risk / horizon / 20
        mark_relevant(self.forecast, world.dimension, self.levels, reach, ignorable, self.radii)
        cautious = self.forecast._replace(covariance=self.forecast.covariance.take(self._ahead, 1))
        # The same covariances, were each obstacle attended to.
        informed = self._forecasters[1].near(beliefs, reach, self._screen, _READINGS)
        self.informed = informed.covariance.take(self._ahead, 1)
        self.constraints = HalfSpaces(
            cautious, self.radii, self.levels, self._pins, self._intrusions
        )

    @property
    def has_time(self) -> bool:
        """Whether another optimisation, as slow as this step's slowest, would end in time."""
        return time.perf_counter() + self._slowest < self._deadline

    def optimise(
        self,
        guess: Guess | Trajectory,
        arrival: int = -1,
        *,
        pin: Records = NO_PINS,
        levels: Floats | None = None,
        ceiling: float = math.inf,
    ) -> Trajectory:
        """The best trajectory near `guess`, with the bound on its risk.

        With an `arrival` it is at the goal after that stage, and then only has to stay safe.
        """
        started, rows, problem = time.perf_counter(), self.constraints, self.sqp.problem
        if arrival >= 0:
            tolerance = self._world.robot.goal_tolerance
            pin = np.concatenate([arrive_at(arrival, self.goal, tolerance, problem.margin), pin])
        if len(pin):
            rows = rows._replace(pins=np.concatenate([self._pins, pin]))
        if levels is not None:
            rows = rows._replace(levels=levels)
        problem.counted[0] = arrival + 1 if arrival >= 0 else len(self.radii)
        route = self.sqp.improve(guess, rows, _ROUNDS, _TOLERANCE, ceiling)
        route.arrival = max(arrival, -1)
        if route.in_bounds and (route.merit < ceiling or route.feasible):
            near_risk = fill_risks(self.forecast, self._world.dimension, route.states, self._risks)
            route.risk = near_risk + self._far_risk
        self._slowest = max(self._slowest, time.perf_counter() - started)
        return route

    def unobstructed(self, guess: Guess) -> Trajectory:
        """The way that the robot would go if there were no obstacles."""
        self.sqp.problem.counted[0] = len(self.radii)
        rows = self.constraints._replace(relevant=np.zeros_like(self.radii), pins=NO_PINS)
        return self.sqp.improve(guess, rows, 1, 0.0)

    def within_risk(self, route: Trajectory) -> Trajectory:
        """If the route skirts so many sets that their risks add up to too much, widen them."""
        allowed, levels = self._world.safety.risk, self.levels
        for _ in range(3):
            if route.risk <= allowed or not route.feasible or not self.has_time:
                break
            levels = np.sqrt(levels**2 + 2 * math.log(route.risk / (0.7 * allowed)))
            wider = self.optimise(route, route.arrival, levels=levels)
            if wider.risk < route.risk:
                route = wider
        return route

    def duals(self, route: Trajectory) -> Floats:
        """(N, T): the multipliers of each obstacle's half-spaces at each stage."""
        count, horizon = len(self._risks), len(self.radii)
        names = route.duals["name"] - (self.sqp.first_slot + 2 * MAX_PINS) * horizon
        table = np.zeros(count * 2 * horizon)
        table[names[names >= 0]] = route.duals["value"][names >= 0]
        return table.reshape(count, 2, horizon).sum(axis=1)
