"""`safely-reference`: the paper's planner on the paper's tools."""

from typing import Any

from safely_gym.errors import InputError
from safely_gym.planning.parts import Parts
from safely_gym.planning.presets.safely import SafelyPlanner, heading_cost
from safely_gym.planning.reference.problem import Problem
from safely_gym.planning.reference.solver import ReferenceSearch
from safely_gym.planning.routes.navigation import navigation
from safely_gym.planning.sensing.duals import DualSensing
from safely_gym.planning.sensing.rules import with_rule


class ReferencePlanner(SafelyPlanner):
    """`safely` with another search. The options are those of agents/safely-reference.toml."""

    def choose_parts(self) -> Parts:
        if callable(self.options.forecaster):
            raise InputError("safely-reference takes no forecaster: its program has a fixed size.")
        way = navigation(self.world, careful=False, detours=False, has_tail=False)
        heading = heading_cost(self, self.options)
        problem = Problem(self.world, way, heading)
        search = self.make_search(problem)
        duals = DualSensing(self.world, search, self.options.discount, heading)
        return Parts(
            stages=way.stages,
            terms=[*way.guides, problem],
            refinements=way.refinements,
            search=search,
            sensing=with_rule(self.world, self._rule, duals),
            keep_outs=search.keep_outs,
        )

    def make_search(self, problem: Problem) -> Any:
        """A search that also has `relevance` and `keep_outs`."""
        return ReferenceSearch(self.world, problem, self.options.between_samples)
