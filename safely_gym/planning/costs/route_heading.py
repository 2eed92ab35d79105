"""Facing along the route, for a robot that goes where it points."""

import numpy as np

from safely_gym.arrays import Floats
from safely_gym.compiled import inlined
from safely_gym.compiled.prepared import PreparedCall
from safely_gym.model.motion import wrap_angle
from safely_gym.planning.parts import Step, Term
from safely_gym.planning.robot.handling import Handling
from safely_gym.planning.solver.program import Program
from safely_gym.planning.solver.stages import Stages


class RouteHeadingCost(Term):
    """Σₜ wₜ (θ[t] − θ*[t])², with the step's tracking's headings θ* and weights w, if it has any.

    The distance to a target alone would not turn a robot that is at rest.
    """

    def __init__(self, stages: Stages, handling: Handling) -> None:
        self._handling = handling
        self.entry = handling.heading
        self.headings = np.zeros(len(stages))  # as values of the state's entry
        self.weights = np.zeros(len(stages))
        self._is_on = False

    def update(self, step: Step) -> None:
        if step.tracking:
            handling = self._handling
            turned = step.tracking.headings - handling.heading_offset
            self.headings[:] = handling.heading_sense * turned
            self.weights[:] = step.tracking.heading_weights
        elif self._is_on:
            self.weights[:] = 0.0
        self._is_on = step.tracking is not None

    def prepare(self, program: Program, first_slot: int) -> PreparedCall:
        return PreparedCall(_route_heading_cost, program, self.entry, self.headings, self.weights)


@inlined
def _route_heading_cost(program: Program, entry: int, headings: Floats, weights: Floats) -> float:
    column = program.controls.shape[1] + entry
    cost = 0.0
    for t in range(len(weights)):
        if weights[t] > 0:
            weight = weights[t] * program.durations[t]
            error = wrap_angle(program.states[t + 1, entry] - headings[t])
            cost += weight * error * error
            program.gradient[t, column] += 2 * weight * error
            program.curvature[t, column] += 2 * weight
    return cost
