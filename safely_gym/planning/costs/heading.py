"""The paper's heading term, which turns the camera to the most relevant obstacle."""

import math

import numpy as np

from safely_gym.arrays import Floats, Ints
from safely_gym.compiled import inlined
from safely_gym.compiled.prepared import PreparedCall
from safely_gym.model.world import World
from safely_gym.planning.forecast.modes import Modes
from safely_gym.planning.parts import Step, Term
from safely_gym.planning.solver.program import Program


class HeadingCost(Term):
    """−Σₜ β γ̂ᵗ ⟨μ[t] − p[t], (cos θ[t], sin θ[t])⟩, with μ the mean of the obstacle `watched`.

    Args:
        world: one whose robot has a heading θ.
        modes: the forecaster's. Of several for that obstacle, the likeliest is taken.
        weight: β. The goal's cost is in m² and this term in m, so β is in metres.
        discount: γ̂.
    """

    def __init__(self, world: World, modes: Modes, weight: float, discount: float) -> None:
        horizon = world.safety.horizon
        self._heading = world.robot.dynamics.heading
        discounted = float(weight) * float(discount) ** np.arange(1, horizon + 1)
        self.points = np.zeros((horizon, 2))  # μ[t]
        self.weights = np.zeros(horizon)  # β γ̂ᵗ, or 0 with nothing to watch
        self.watched = -1
        self._watched = np.array([-1])
        self._aim = PreparedCall(_aim, modes, self._watched, discounted, self.points, self.weights)

    def reset(self) -> None:
        self.watched = -1

    def update(self, step: Step) -> None:
        self._watched[0] = self.watched
        self._aim()

    def prepare(self, program: Program, first_slot: int) -> PreparedCall:
        return PreparedCall(_heading_cost, program, self._heading, self.points, self.weights)


@inlined
def _aim(modes: Modes, watched: Ints, discounted: Floats, points: Floats, weights: Floats) -> None:
    likeliest = -1
    for k in range(modes.count[0]):
        is_likelier = likeliest < 0 or modes.weight[k] > modes.weight[likeliest]
        likeliest = k if modes.obstacle[k] == watched[0] and is_likelier else likeliest
    for t in range(len(weights)):
        weights[t] = discounted[t] if likeliest >= 0 else 0.0
        for i in range(2 if likeliest >= 0 else 0):
            points[t, i] = modes.mean[likeliest, t + 1, i]


@inlined
def _heading_cost(program: Program, heading: int, points: Floats, weights: Floats) -> float:
    first = program.controls.shape[1]
    cost = 0.0
    for t in range(len(weights)):
        if weights[t] == 0:
            continue
        state = program.states[t + 1]
        x = points[t, 0] - state[0]
        y = points[t, 1] - state[1]
        cos = math.cos(state[heading])
        sin = math.sin(state[heading])
        ahead = x * cos + y * sin
        aside = y * cos - x * sin
        cost -= weights[t] * ahead
        program.gradient[t, first] += weights[t] * cos
        program.gradient[t, first + 1] += weights[t] * sin
        program.gradient[t, first + heading] -= weights[t] * aside
        program.curvature[t, first + heading] += weights[t] * max(ahead, abs(aside))
    return cost
