"""Finding several routes at each step, and ranking them."""

import math

import numpy as np

from safely_gym.arrays import Floats
from safely_gym.model.world import World
from safely_gym.planning.algorithm import first_guess, stopping_guess
from safely_gym.planning.plus import search
from safely_gym.planning.plus.optimiser import Optimiser
from safely_gym.planning.sqp import Guess, Trajectory

_BLOCKS, _CHILDREN = 6, 400  # the search's size
_PENALTY = 80.0  # in the search, for a square metre of intrusion, per metre from the goal
# Shares of the present route's cost:
_WORTH_SEARCHING = 0.03  # it must exceed the direct way's by this
_COARSE_EXCESS = 0.3  # the most by which a route from the search may exceed it
_BOUND_EXCESS = 0.1  # and the bound from that route's QP
_LOYALTY = 0.005  # another route must win by this, or near ties make the robot dither
# A route may cut into the keep-out sets up to this share of the risk allowed. With more, it keeps
# squeezing past obstacles that it never measures, and then that risk is really taken.
_TOLERATED_RISK = 0.2


class Router:
    def __init__(self, world: World, optimiser: Optimiser, others: int) -> None:
        """`others` is how many routes to try beside the present one."""
        self._world, self._optimiser, self._others = world, optimiser, others
        self._tree = search.make_tree(world, _BLOCKS, _CHILDREN)
        self.direct: Trajectory | None = None  # the way with no obstacles, if there was time for it
        self.reset()

    def reset(self) -> None:
        self._guess = self._direct_guess = Guess(first_guess(self._world))
        self._arrival, self._is_first = -1, True
        self._owes_stop = False  # the last step had no time to try stopping, so this one starts so

    def follow(self, route: Trajectory) -> None:
        """Make `route` the present one for the next step."""
        self._guess, self._arrival, self._is_first = route.shifted(), route.arrival - 1, False

    def ranked(self, state: Floats, may_dash: bool) -> list[Trajectory]:
        """This step's routes, best first."""
        optimiser = self._optimiser
        if self._is_first and self._world.robot.dynamics.is_linear:
            self._guess = self._direct_guess = optimiser.sqp.flat_out()
        tries_stop, self._owes_stop = self._owes_stop, False
        if tries_stop:
            self._guess, self._arrival = Guess(stopping_guess(self._world, state)), -1
        present = optimiser.optimise(self._guess, self._arrival if may_dash else -1)
        routes = [present]
        if present.arrival >= 0 and not self._is_sound(present):
            if optimiser.has_time:
                routes.append(optimiser.optimise(self._guess))
            else:
                present.arrival = -1  # so that the next step is free of the dash
        self.direct = optimiser.unobstructed(self._direct_guess) if optimiser.has_time else None
        self._direct_guess = (self.direct or present).shifted()
        for guess, arrival in self._candidates(present, may_dash):
            best = min(route.cost if self._is_sound(route) else math.inf for route in routes)
            is_needed = min(route.risk for route in routes) > self._world.safety.risk
            if optimiser.has_time and (optimiser.sqp.has_work_left or is_needed):
                routes.append(
                    optimiser.optimise(guess, arrival, ceiling=best * (1 + _BOUND_EXCESS))
                )
        if min(route.risk for route in routes) > 0.1:
            # Every route runs through an obstacle, whose half-spaces on both sides hold it there.
            if optimiser.has_time:
                routes.append(optimiser.optimise(Guess(stopping_guess(self._world, state))))
            else:
                self._owes_stop = not tries_stop

        def rank(route: Trajectory) -> tuple[float, ...]:
            loyalty = 1 - _LOYALTY if route is present else 1.0
            if not self._is_sound(route):
                return math.inf, loyalty * route.risk, route.merit
            return route.arrival if route.arrival >= 0 else len(route.states), loyalty * route.cost

        routes.sort(key=rank)
        routes[0] = optimiser.within_risk(self._hurried(routes[0]) if may_dash else routes[0])
        return routes

    def _is_sound(self, route: Trajectory) -> bool:
        """Clear of every keep-out set, or so nearly that it uses little of the risk."""
        if route.feasible or route.risk > _TOLERATED_RISK * self._world.safety.risk:
            return route.feasible
        tolerance = self._world.robot.goal_tolerance
        return route.arrival < 0 or self._distances(route)[route.arrival] <= tolerance

    def _distances(self, route: Trajectory) -> Floats:
        """(T,): to the goal, at the end of each stage."""
        goal = self._optimiser.goal
        return np.hypot.reduce(route.states[1:, : len(goal)] - goal, axis=1)

    def _hurried(self, route: Trajectory) -> Trajectory:
        """The route tied to the goal as early as it can be, if it comes near.

        The sum of squared distances would have it overshoot and come back.
        """
        optimiser, tolerance = self._optimiser, self._world.robot.goal_tolerance
        distances = self._distances(route)
        stage = int(distances.argmin())
        if distances[stage] > tolerance + self._tree.grain or not self._is_sound(route):
            return route
        if distances[stage] <= tolerance:
            stage = int(np.argmax(distances <= tolerance)) - 1
        for arrival in range(stage, max(stage - 2, -1), -1):
            low, high = optimiser.sqp.reach[arrival + 1, :, : len(optimiser.goal)]
            in_reach = np.maximum(low - optimiser.goal, optimiser.goal - high).max() < tolerance
            if not (in_reach and optimiser.has_time and optimiser.sqp.has_work_left):
                break
            earlier = optimiser.optimise(route, arrival, ceiling=1.5 * route.cost + 1)
            if not self._is_sound(earlier):
                break
            route = earlier
        return route

    def _candidates(self, present: Trajectory, may_dash: bool) -> list[tuple[Guess, int]]:
        """Guesses from the coarse search, each with the stage at which it might arrive."""
        optimiser, tree, world = self._optimiser, self._tree, self._world
        cost = present.cost if self._is_sound(present) else math.inf
        if not self._others or self.direct is None or not optimiser.has_time:
            return []
        if cost <= (1 + _WORTH_SEARCHING) * self.direct.cost and not self._is_first:
            return []  # no route can beat the direct one
        sqp, state, goal = optimiser.sqp, present.states[0], optimiser.goal
        penalty = _PENALTY * max(math.dist(state[: len(goal)], goal), 1.0)
        capture = world.robot.goal_tolerance + tree.grain / 4 if may_dash else 0.0
        sets = optimiser.constraints.forecast, optimiser.radii
        alive = search.grow(
            sqp.motion, sqp.problem, *sets, optimiser.levels, state, penalty, capture, tree
        )
        controls = np.empty((self._others, *present.controls.shape))
        states = np.empty((self._others + 1, *present.states.shape))
        states[0], arrivals = present.states, np.empty(self._others, dtype=np.int64)
        costs = cost * (1 + _COARSE_EXCESS), cost
        count = search.pick(
            sqp.motion, *sets, world.dimension, tree, alive, costs, states, controls, arrivals
        )
        limits = sqp.limits_of(present)
        return [(Guess(controls[i], limits), int(arrivals[i])) for i in range(count)]
