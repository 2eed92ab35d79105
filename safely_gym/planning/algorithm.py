"""Algorithm 1 of the paper, but for the solving, which is a `Solver`'s job."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from safely_gym.arrays import Floats
from safely_gym.model.beliefs import Beliefs
from safely_gym.model.world import World
from safely_gym.planning import sensing
from safely_gym.planning.forecast import Forecaster, follow_mean, unpack
from safely_gym.planning.keep_out import fill_shapes
from safely_gym.planning.plan import KeepOuts, Plan
from safely_gym.planning.planner import Planner, resting_controls
from safely_gym.planning.reach import everywhere
from safely_gym.tables import Table


@dataclass(frozen=True)
class SafelyOptions:
    """See agents/safely.toml."""

    sensing: Any = "duals"
    discount: float = 1.0
    heading_weight: float = 10.0
    heading_discount: float = 0.8
    between_samples: bool = True
    max_iterations: int = 8
    max_work: float = 4.0
    tolerance: float = 1e-3

    def __post_init__(self) -> None:
        table = Table(vars(self), vars(self), "safely")
        for key in ("discount", "heading_discount"):
            if table.positive(key) > 1:
                raise table.error(key, "must lie in (0, 1]")
        table.non_negative("heading_weight")
        table.flag("between_samples")
        table.non_negative("tolerance")
        table.non_negative("max_work")
        object.__setattr__(self, "max_iterations", table.integer("max_iterations", 1, 10_000))


class Task(NamedTuple):
    """One step's problem."""

    state: Floats
    goal: Floats
    beliefs: Beliefs
    look: Floats | None  # (T, 3): the heading term's target (x, y) and weight at each step
    is_first: bool = False  # nothing has been planned yet, so the guess is only a stand-in


class Solution(NamedTuple):
    states: Floats  # (T + 1, n): the true roll-out
    controls: Floats  # (T, m)
    duals: Floats  # (T, N): of the refined problem's half-spaces, whose normals have length 1
    cost: float
    certified: bool  # the states lie in the bounds and outside every ellipsoid
    aimed_at: Floats  # (T + 1, n): the states that chose each ellipsoid's direction l₀


class Solver(Protocol):
    def solve(self, task: Task, guess: Floats | None = None) -> Solution:
        """Solve from the controls `guess`, or else from the last solution, one step on."""
        ...


def risk_per_constraint(world: World) -> float:
    """α / (T N): the share of the risk for one obstacle at one step."""
    return world.safety.risk / (world.safety.horizon * max(len(world.obstacles), 1))


def stride_allowance(world: World, options: SafelyOptions) -> float:
    """How much longer than planned a change of control can make one step; −1 if unwanted."""
    if not options.between_samples:
        return -1.0
    dynamics, start = world.robot.dynamics, world.robot.start
    rest = resting_controls(world)[0]
    ends = [dynamics.step(start, control) for control in (rest, *dynamics.control_bounds.T)]
    return float(np.linalg.norm((ends - ends[0])[:, : world.dimension], axis=1).max())


def ellipsoids(world: World, beliefs: Beliefs, aimed_at: Floats, allowance: float) -> KeepOuts:
    """Every obstacle's keep-out ellipsoids, reachable or not."""
    horizon, count, dimension = world.safety.horizon, len(world.obstacles), world.dimension
    anywhere = everywhere(horizon)
    forecast = Forecaster(world).near(beliefs, anywhere, 1.0)
    packed = np.zeros((len(forecast.obstacle), horizon, 6))
    risk = risk_per_constraint(world)
    fill_shapes(forecast, dimension, aimed_at, risk, allowance, anywhere, packed)
    centres, shapes = np.zeros((horizon, count, dimension)), np.zeros((horizon, count, 6))
    centres[:, forecast.obstacle] = forecast.mean[:, 1:, :dimension].swapaxes(0, 1)
    shapes[:, forecast.obstacle] = packed.swapaxes(0, 1)
    return KeepOuts(centres, unpack(shapes, dimension), shapes[..., 0] > 0)


def first_guess(world: World) -> Floats:
    """Rest, so that the guess passes through no obstacle. A steered robot creeps and turns a
    little: at rest, or facing straight away from the goal, the cost has no gradient in its heading.
    """
    dynamics, rest = world.robot.dynamics, resting_controls(world)
    return rest if dynamics.is_linear else rest + 0.05 * (dynamics.control_bounds[:, 1] - rest)


def stopping_guess(world: World, state: Floats) -> Floats:
    """Controls that stop the robot as soon as they can, where it is known how."""
    dynamics = world.robot.dynamics
    if dynamics.model != "double_integrator":
        return first_guess(world)
    elapsed = world.dt * np.arange(world.safety.horizon + 1)[:, None]
    low, high = dynamics.control_bounds.T
    return (
        np.diff(np.clip(-state[world.dimension :], low * elapsed, high * elapsed), axis=0)
        / world.dt
    )


class PaperPlanner(Planner):
    def __init__(self, world: World, options: SafelyOptions, solver: Solver) -> None:
        super().__init__(world)
        self.options, self.solver = options, solver
        self._rule = sensing.find_rule(options.sensing, {"duals": None})
        steps = np.arange(1, world.safety.horizon + 1)
        self._discounts = float(options.discount) ** steps
        self._heading_weights = options.heading_weight * float(options.heading_discount) ** steps
        self._allowance = stride_allowance(world, options)
        self._first_guess = first_guess(world)
        if world.sensor.has_camera:  # load this kernel now, not in the middle of an episode
            follow_mean(np.eye(2), np.zeros(2), np.zeros(2), np.empty((1, 3)))

    def reset(self, seed: int | None = None) -> None:
        super().reset(seed)
        self._is_first, self._most_relevant = True, len(self.world.obstacles)

    def _plan(self, state: Floats, beliefs: Beliefs, goal: Floats) -> Plan:
        world = self.world
        task = Task(state, goal, beliefs, self._heading_term(beliefs), self._is_first)
        solution = self.solver.solve(task, self._first_guess if self._is_first else None)
        self._is_first = False

        relevance = self._discounts.dot(solution.duals)
        sensors = sensing.top(relevance, world.sensor.budget)
        if world.sensor.has_camera:
            self._most_relevant = int(sensors[0])
        if self._rule is not None:
            situation = sensing.Situation(
                world, beliefs, solution.states, relevance, self._generator
            )
            relevance = sensing.apply_rule(self._rule, situation)
            sensors = sensing.top(relevance, world.sensor.budget)
        elif world.sensor.budget >= len(relevance):
            sensors = sensing.top(beliefs.present, world.sensor.budget)
        return Plan(
            states=solution.states.copy(),
            controls=solution.controls.copy(),
            sensors=sensors,
            relevance=relevance,
            certified=solution.certified,
            risk_bound=world.safety.risk if solution.certified else 1.0,
            cost=solution.cost,
            keep_outs=partial(ellipsoids, world, beliefs, solution.aimed_at, self._allowance),
        )

    def _heading_term(self, beliefs: Beliefs) -> Floats | None:
        """Turn toward the predicted mean of the obstacle that the last plan found most relevant."""
        index = self._most_relevant
        if index == len(beliefs.present) or not beliefs.present[index]:
            return None
        obstacles, look = self.world.obstacles, np.empty((len(self._discounts), 3))
        shift = obstacles.noise_input[index].dot(beliefs.drift[index])
        follow_mean(obstacles.transition[index], shift, beliefs.mean[index].copy(), look)
        look[:, 2] = self._heading_weights
        return look
