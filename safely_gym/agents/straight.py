"""The agent that heads for the goal and ignores obstacles."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from safely_gym.arrays import Floats, Ints
from safely_gym.model.beliefs import Beliefs


class StraightAgent:
    def __init__(self, env: Any) -> None:
        self._world = env.unwrapped.world
        self._planner = None
        if self._world.robot.dynamics.model == "custom":  # no formula steers an unknown robot
            from safely_gym.planning.tuned import SafelyPlanner

            self._planner = SafelyPlanner(self._world)

    def reset(self, seed: int | None = None) -> None:
        if self._planner:
            self._planner.reset(seed)

    def act(self, observation: Mapping[str, Floats]) -> tuple[Floats, Ints]:
        world, state = self._world, observation["robot"]
        dynamics, dimension = world.robot.dynamics, world.dimension
        offset = observation["goal"] - state[:dimension]
        low, high = dynamics.control_bounds.T
        if self._planner:
            nobody = Beliefs.from_observation(
                {**observation, "obstacle_present": np.zeros(len(world.obstacles))}
            )
            control = self._planner.plan(state, nobody, observation["goal"]).controls[0]
        elif dynamics.model == "dubins":
            turn = math.remainder(math.atan2(offset[1], offset[0]) - state[2], math.tau)
            control = np.array([np.linalg.norm(offset) * math.cos(turn), turn]) / world.dt
        elif dynamics.model == "double_integrator":
            braking = np.abs(np.where(offset > 0, low, high))
            speed = np.minimum(np.sqrt(2 * braking * np.abs(offset)), np.abs(offset) / world.dt)
            control = (0.9 * np.sign(offset) * speed - state[dimension:]) / world.dt
        else:
            control = offset / world.dt
        return np.clip(control, low, high), np.full(world.sensor.budget, len(world.obstacles))
