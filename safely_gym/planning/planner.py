"""What all planners share: checking what they are given, and their random numbers."""

import math
from abc import ABC, abstractmethod
from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from safely_gym.arrays import Floats
from safely_gym.errors import InputError, brief, unknown_name
from safely_gym.model.beliefs import Beliefs
from safely_gym.model.world import World
from safely_gym.planning.plan import Plan


class Planner(ABC):
    """Call `plan` once a step. It warm-starts from its last plan, until `reset`."""

    def __init__(self, world: World) -> None:
        self.world = world
        self.reset()

    def reset(self, seed: int | None = None) -> None:
        """Forget the last plan. `seed` is for sensing rules that draw random numbers."""
        # The spawn key keeps these numbers apart from those of an environment with the same seed.
        self._generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(1,)))

    def plan(self, state: ArrayLike, beliefs: Beliefs, goal: ArrayLike | None = None) -> Plan:
        """A plan from the robot's whole `state` to `goal`, by default the world's."""
        robot = self.world.robot
        return self._plan(
            _finite("state", state, len(robot.start)),
            beliefs.checked(self.world),
            _finite("goal", robot.goal if goal is None else goal, len(robot.goal)),
        )

    @abstractmethod
    def _plan(self, state: Floats, beliefs: Beliefs, goal: Floats) -> Plan: ...


def _finite(name: str, values: ArrayLike, size: int) -> Floats:
    array = np.array(values, dtype=np.float64)
    if array.shape != (size,) or not math.isfinite(sum(array.tolist())):
        raise InputError(f"Expected the robot's {name} as {size} finite numbers: {brief(values)}.")
    return array


def resting_controls(world: World) -> Floats:
    """Controls (T, m) as near to zero as the bounds allow."""
    low, high = world.robot.dynamics.control_bounds.T
    return np.tile(np.clip(0.0, low, high), (world.safety.horizon, 1))


def make_options(kind: Any, given: dict[str, Any], planner: str) -> Any:
    """The options dataclass `kind`, with a misspelt name refused."""
    names = [field.name for field in fields(kind)]
    for name in given:
        if name not in names:
            raise unknown_name("option", name, names, planner)
    return kind(**given)
