"""The agent that heads for the goal and ignores obstacles."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from safely_gym.arrays import Floats, Ints


class StraightAgent:
    def __init__(self, env: Any) -> None:
        self._world = env.unwrapped.world

    def reset(self, seed: int | None = None) -> None:
        """It keeps nothing between steps."""

    def act(self, observation: Mapping[str, Floats]) -> tuple[Floats, Ints]:
        world, state = self._world, observation["robot"]
        dynamics, dimension = world.robot.dynamics, world.dimension
        offset = observation["goal"] - state[:dimension]
        low, high = dynamics.control_bounds.T
        if dynamics.model == "dubins":
            turn = math.remainder(math.atan2(offset[1], offset[0]) - state[2], math.tau)
            control = np.array([np.linalg.norm(offset) * math.cos(turn), turn]) / world.dt
        elif dynamics.model == "double_integrator":
            speed = np.minimum(np.sqrt(2 * high * np.abs(offset)), np.abs(offset) / world.dt)
            control = (0.9 * np.sign(offset) * speed - state[dimension:]) / world.dt
        else:
            control = offset / world.dt
        return np.clip(control, low, high), np.full(world.sensor.budget, len(world.obstacles))
