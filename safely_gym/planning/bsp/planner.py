"""Belief-space planning after Patil et al. (2014), with the changes that the Safely paper makes.

    minimise  Σₜ |p[t] − goal|² + weight · Σₜ Σₒ trace Σₒ[t] + a tiny effort

The covariances Σₒ[t] are those that the plan promises, so they depend on where the robot looks.
Each round fixes the keep-out ellipsoids at the covariances of the last round's plan, solves, and
sharpens the edge of the field of view.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from safely_gym.arrays import Floats
from safely_gym.model.beliefs import Beliefs
from safely_gym.model.view import in_view
from safely_gym.model.world import World
from safely_gym.planning import sensing
from safely_gym.planning.algorithm import (
    SafelyOptions,
    first_guess,
    risk_per_constraint,
    stride_allowance,
)
from safely_gym.planning.bsp import covariances
from safely_gym.planning.bsp.objective import WithTraces
from safely_gym.planning.forecast import Forecast, Forecaster
from safely_gym.planning.keep_out import Ellipsoids, fill_shapes
from safely_gym.planning.plan import Plan
from safely_gym.planning.planner import Planner, make_options
from safely_gym.planning.reference.ellipsoids import build_ellipsoids
from safely_gym.planning.sqp import Guess, Sqp, Trajectory
from safely_gym.tables import Table

_SHARPENING = 3.0
_UNLIMITED_WORK = 1e6


@dataclass(frozen=True)
class BspOptions:
    """See agents/bsp.toml."""

    weight: float = 0.3
    plan_budget: bool = True
    sharpness: float = 1.0
    rounds: int = 5
    between_samples: bool = True
    max_iterations: int = 8
    tolerance: float = 1e-3

    def __post_init__(self) -> None:
        table = Table(vars(self), vars(self), "bsp")
        table.flag("plan_budget")
        table.flag("between_samples")
        checked = {
            "weight": table.non_negative("weight"),
            "sharpness": table.positive("sharpness"),
            "rounds": table.integer("rounds", 1, 20),
            "max_iterations": table.integer("max_iterations", 1, 10_000),
            "tolerance": table.non_negative("tolerance"),
        }
        vars(self).update(checked)


class BspPlanner(Planner):
    def __init__(self, world: World, **options: Any) -> None:
        super().__init__(world)
        self.options = make_options(BspOptions, options, "bsp")
        count, horizon, d = len(world.obstacles), world.safety.horizon, world.dimension
        self._sqp, self._forecaster = Sqp(world, count + 1), Forecaster(world)
        self._filter = covariances.make_filter(world)
        self._budget = world.sensor.budget if self.options.plan_budget else count
        self._sees_all = not world.sensor.has_camera and world.sensor.range == math.inf
        self._risk = risk_per_constraint(world)
        between_samples = SafelyOptions(between_samples=self.options.between_samples)
        self._allowance = stride_allowance(world, between_samples)
        self._shapes = np.zeros((count, horizon, 6))
        # The packed form's entries, and the rows and columns of a (d, d) matrix that fill them.
        self._packing = ([0, 1, 3], [0, 1, 0], [0, 1, 1])
        if d == 3:
            self._packing = ([0, 1, 2, 3, 4, 5], [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2])
        self._inflation = world.safety.inflation[:, None] ** 2

    def reset(self, seed: int | None = None) -> None:
        super().reset(seed)
        self._last: Trajectory | None = None

    def _plan(self, state: Floats, beliefs: Beliefs, goal: Floats) -> Plan:
        world, sqp, f, options = self.world, self._sqp, self._filter, self.options
        sqp.begin(state, goal, _UNLIMITED_WORK)
        screen = math.sqrt(-2 * math.log(self._risk)) + 1
        open_loop = self._forecaster.near(beliefs, sqp.reach, screen)
        arrays = beliefs.mean, beliefs.covariance, beliefs.drift, beliefs.noise, beliefs.present
        covariances.begin(f, *arrays)

        best: Any = Guess(first_guess(world)) if self._last is None else self._last.shifted()
        states = world.robot.dynamics.roll_out(state, best.controls)[0]
        for number in range(1 if self._sees_all else options.rounds):
            sharpness = options.sharpness * _SHARPENING**number
            undecided = covariances.schedule(f, states, sharpness, self._budget)
            aimed_at, terms = states, self._terms(open_loop, states, sharpness)
            best = sqp.improve(best, terms, options.max_iterations, options.tolerance)
            states = best.states
            if not undecided:
                break
        self._last = best

        # A plan is certified as the other planners' are: with no measurement taken on trust.
        checked = sqp.improve(best, self._ellipsoids(open_loop, aimed_at), 0, 0.0)
        means, priors = f.means[..., : world.dimension].copy(), f.priors.copy()
        relevance = self._removable_variance(states)
        return Plan(
            states=states.copy(),
            controls=best.controls.copy(),
            sensors=sensing.top(relevance, world.sensor.budget),
            relevance=relevance,
            certified=checked.feasible,
            risk_bound=world.safety.risk if checked.feasible else 1.0,
            cost=best.cost + options.weight * float(f.traces.sum()),
            keep_outs=partial(
                build_ellipsoids, world, beliefs.present, means, priors, aimed_at, self._allowance
            ),
        )

    def _terms(self, open_loop: Forecast, states: Floats, sharpness: float) -> Any:
        """One round's ellipsoids, with the traces if the plan can change them."""
        entries, rows, columns = self._packing
        priors = self._filter.priors[:, open_loop.obstacle][..., rows, columns]
        planned = open_loop._replace(covariance=open_loop.covariance.copy())
        planned.covariance[:, 1:, entries] = priors.swapaxes(0, 1) * self._inflation
        ellipsoids = self._ellipsoids(planned, states)
        if self._sees_all:
            return ellipsoids
        gradient, curvature, spare = self._sqp.iterate.derivatives
        if self.world.robot.dynamics.is_linear:
            curvature = spare  # a linear robot's Hessian is factorised once and for all
        weight = self.options.weight
        return WithTraces(ellipsoids, self._filter, sharpness, weight, gradient, curvature)

    def _ellipsoids(self, forecast: Forecast, states: Floats) -> Ellipsoids:
        shapes, dimension = self._shapes[: len(forecast.obstacle)], self.world.dimension
        reach = self._sqp.reach
        fill_shapes(forecast, dimension, states, self._risk, self._allowance, reach, shapes)
        return Ellipsoids(forecast, shapes)

    def _removable_variance(self, states: Floats) -> Floats:
        """By a measurement at the next step; 0 for an obstacle that is not expected in view."""
        f = self._filter
        if self._sees_all:
            return f.removable[0].copy()
        covariances.schedule(f, states, 1e9, self._budget)
        return f.removable[0] * in_view(self.world, states[1], f.means[1])
