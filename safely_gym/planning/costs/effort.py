"""A tiny cost on the controls, which makes the solution unique."""

import numpy as np

from safely_gym.arrays import Floats
from safely_gym.compiled import inlined
from safely_gym.compiled.prepared import PreparedCall
from safely_gym.model.world import World
from safely_gym.planning.parts import Term, typical_length
from safely_gym.planning.solver.program import Program


class EffortCost(Term):
    """Σₜ Σᵢ weightᵢ uᵢ[t]², where a control's whole range costs 0.001 typical lengths squared."""

    def __init__(self, world: World) -> None:
        ranges = np.ptp(world.robot.dynamics.control_bounds, axis=1)
        self.weights = 1e-3 * (typical_length(world) / np.where(ranges > 0, ranges, np.inf)) ** 2

    def prepare(self, program: Program, first_slot: int) -> PreparedCall:
        return PreparedCall(_effort_cost, program, self.weights)


@inlined
def _effort_cost(program: Program, weights: Floats) -> float:
    cost = 0.0
    for t in range(len(program.controls)):
        for i in range(len(weights)):
            weight = weights[i] * program.durations[t]
            cost += weight * program.controls[t, i] ** 2
            program.gradient[t, i] += 2 * weight * program.controls[t, i]
            program.curvature[t, i] += 2 * weight
    return cost
