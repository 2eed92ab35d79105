"""`bsp`: belief-space planning after Patil et al. (2014), with the Safely paper's changes.

    minimise  Σₜ |p[t] − goal|² + weight · Σₜ Σₒ trace Σₒ[t] + a tiny effort

The covariances Σₒ[t] are those that the plan promises, so they depend on where the robot looks.
"""

from dataclasses import dataclass
from typing import Any

from safely_gym.model.world import World
from safely_gym.planning.constraints.ellipsoids import Ellipsoids
from safely_gym.planning.constraints.limits import Limits
from safely_gym.planning.constraints.speed import speed_limits
from safely_gym.planning.costs.effort import EffortCost
from safely_gym.planning.costs.goal import GoalCost
from safely_gym.planning.costs.uncertainty import UncertaintyCost
from safely_gym.planning.forecast.linear_gaussian import LinearGaussianForecaster
from safely_gym.planning.options import make_options
from safely_gym.planning.parts import Parts, Term, typical_length
from safely_gym.planning.planner import Planner
from safely_gym.planning.routes.navigation import navigation
from safely_gym.planning.routes.sharpening import SharpeningSearch
from safely_gym.planning.sensing.variance import RemovableVariance
from safely_gym.planning.solver.sqp import Solver
from safely_gym.tables import Table


@dataclass(frozen=True)
class BspOptions:
    """agents/bsp.toml says what each does."""

    weight: float = 0.3
    plan_budget: bool = True
    sharpness: float = 1.0
    rounds: int = 5
    between_samples: bool = True
    max_iterations: int = 8
    tolerance: float = 1e-3

    def __post_init__(self) -> None:
        table = Table(vars(self), vars(self), "bsp")
        vars(self).update(
            weight=table.non_negative("weight"),
            plan_budget=table.flag("plan_budget"),
            sharpness=table.positive("sharpness"),
            rounds=table.integer("rounds", 1, 20),
            between_samples=table.flag("between_samples"),
            max_iterations=table.integer("max_iterations", 1, 10_000),
            tolerance=table.non_negative("tolerance"),
        )


class BspPlanner(Planner):
    """Belief-space planning for `world`. The options are those of agents/bsp.toml.

    It plans with the covariances that it promises. The certifier takes no measurement on trust.
    """

    def __init__(self, world: World, **options: Any) -> None:
        self.options = make_options(BspOptions, options, "bsp")
        super().__init__(world, LinearGaussianForecaster(world), self.options.between_samples)

    def choose_parts(self) -> Parts:
        world = self.world
        options = self.options
        way = navigation(world, careful=False, detours=False)
        stages = way.stages

        goal = GoalCost(world, stages)
        budget = world.sensor.budget if options.plan_budget else len(world.obstacles)
        uncertainty = UncertaintyCost(world, self.forecaster.modes, options.weight, budget)
        costs: list[Term] = [goal, EffortCost(world), uncertainty, *way.costs]

        ellipsoids = Ellipsoids(world, uncertainty.promised, goal.targets, options.between_samples)
        constraints: list[Term] = [
            Limits(world),
            *speed_limits(world),
            ellipsoids,
            *way.constraints,
        ]
        constraints += self.extra_terms()

        solver = Solver(stages, world.dimension, costs + constraints, typical_length(world))
        schedule = options.sharpness, options.rounds, options.max_iterations, options.tolerance
        search = SharpeningSearch(solver, goal, uncertainty, ellipsoids, *schedule)
        return Parts(
            stages=stages,
            terms=[*way.guides, *(term for term in costs + constraints if term is not ellipsoids)],
            refinements=way.refinements,
            search=search,
            sensing=RemovableVariance(world, uncertainty),
            keep_outs=search.keep_outs,
        )
