"""The paper's cost: the sum of the squared distances to the goal."""

import math

import numpy as np

from safely_gym.arrays import Floats, Ints
from safely_gym.compiled import inlined
from safely_gym.compiled.prepared import PreparedCall
from safely_gym.model.world import World
from safely_gym.planning.parts import Step, Term, typical_length
from safely_gym.planning.solver.program import Program
from safely_gym.planning.solver.sqp import MARGIN
from safely_gym.planning.solver.stages import Stages


class GoalCost(Term):
    """Σₜ |p[t] − target[t]|², over every step of the stages that count.

    Every target is the goal, unless the plan tracks a global route.
    """

    def __init__(self, world: World, stages: Stages) -> None:
        self._length = typical_length(world)
        self._steps = int(stages.durations.sum())
        self.targets = np.zeros((len(stages), 3))  # in m, for the end of each stage
        self.counted = np.array([len(stages)])  # how many of the first stages count
        self.compliance = 1.0
        self._confined = np.array([len(stages)])

    def update(self, step: Step) -> None:
        if step.tracking:
            self.targets[:] = step.tracking.targets
            self._confined[:] = step.tracking.stages_that_matter
        else:
            self.targets[:, : len(step.target)] = step.target
            self._confined[0] = len(self.targets)
        # A keep-out row with this compliance gives way to the goal's pull by under the margin.
        distance = math.dist(step.state[: len(step.target)].tolist(), step.target.tolist())
        pull = 4 * self._steps * max(distance, self._length)
        self.compliance = MARGIN * self._length / pull

    def prepare(self, program: Program, first_slot: int) -> PreparedCall:
        self._confined = program.confined
        return PreparedCall(_goal_cost, program, self.targets, self.counted)


@inlined
def _goal_cost(program: Program, targets: Floats, counted: Ints) -> float:
    position = program.controls.shape[1]
    cost = 0.0
    for t in range(len(targets)):
        weight = program.durations[t]
        for i in range(program.dimension):
            offset = program.states[t + 1, i] - targets[t, i] if t < counted[0] else 0.0
            cost += weight * offset * offset
            program.gradient[t, position + i] += 2 * weight * offset
            # A stage that does not count keeps its curvature, and so the solver its basis.
            program.curvature[t, position + i] += 2 * weight
    return cost
