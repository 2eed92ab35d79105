"""The flat view of a world: one float32 vector in, and one out."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from safely_gym.arrays import Floats, Ints
from safely_gym.envs import features
from safely_gym.envs.features import Singles
from safely_gym.envs.spaces import observation_space
from safely_gym.errors import InputError, brief
from safely_gym.model import kalman
from safely_gym.model.view import view_of
from safely_gym.model.world import World
from safely_gym.tables import Table

DEFAULT_SLOTS = 8
MAX_SLOTS = 1_000

_KEYS = (
    *("robot", "goal", "obstacle_mean", "obstacle_covariance"),
    *("obstacle_drift", "obstacle_noise", "obstacle_present"),
)


class FlatView:
    """Translates observations and actions for `batch` episodes.

    An action's scores refer to the slots of the latest observation, which the view remembers.
    """

    def __init__(self, world: World, slots: int = DEFAULT_SLOTS, batch: int = 1) -> None:
        self.world = world
        self.slots = Table({"slots": slots}, ["slots"], world.name).integer("slots", 1, MAX_SLOTS)
        dynamics, self._idle = world.robot.dynamics, len(world.obstacles)
        self.robot_features = features.robot_feature_count(
            world.dimension, dynamics.state_size, dynamics.heading is not None
        )
        slot_feature_count: Any = features.slot_feature_count
        self.slot_features: int = slot_feature_count.py_func(world.dimension)
        self._size = self.robot_features + self.slots * self.slot_features
        self.observation_space = spaces.Box(-1.0, 1.0, (self._size,), np.float32)
        self.action_space = spaces.Box(-1.0, 1.0, (dynamics.control_size + self.slots,), np.float32)

        self._sensor_count = max(min(world.sensor.budget, self._idle), 1)
        ranked = max(self.slots, self._sensor_count)
        self._nearest = np.full((batch, ranked), self._idle, dtype=np.int64)
        self._layout = _layout(world, self.slots, ranked)
        plain: Any = observation_space(world)
        self._shapes = [(1, *plain[key].shape) for key in _KEYS]
        low, high = dynamics.control_bounds.T
        self._middle, self._half_range = (low + high) / 2, (high - low) / 2

    def observations(self, *arrays: Floats) -> Singles:
        """Features (B, size) from batches of the plain observation's arrays, in `_KEYS` order."""
        out = np.zeros((len(self._nearest), self._size), dtype=np.float32)
        arguments: Any = (self._layout, *arrays, self._nearest, out)
        features.observe(*arguments)
        return out

    def observation(self, plain: Mapping[str, Floats]) -> Singles:
        """The features of one plain observation."""
        try:
            arrays = [np.ascontiguousarray(plain[key], dtype=np.float64)[None] for key in _KEYS]
        except (KeyError, IndexError, TypeError, ValueError):
            arrays = []
        if [array.shape for array in arrays] != self._shapes:
            raise InputError(
                f"Expected an observation of {self.world.name} as its plain id gives it, with "
                f"{self._idle} obstacles; not {brief(plain)}."
            )
        return self.observations(*arrays)[0]

    def actions(self, flat: Any) -> tuple[Floats, Ints]:
        """Controls (B, m) and sensors (B, at most K) from flat actions."""
        return self._split(finite_array(flat, (len(self._nearest), *self.action_space.shape)))

    def action(self, flat: Any) -> tuple[Floats, Ints]:
        """A member of the plain action space, from one flat action."""
        controls, chosen = self._split(finite_array(flat, self.action_space.shape)[None])
        sensors = np.full(self.world.sensor.budget, self._idle)
        sensors[: self._sensor_count] = chosen[0]
        low, high = self.world.robot.dynamics.control_bounds.T
        return np.minimum(np.maximum(controls[0], low), high), sensors

    def _split(self, flat: Floats) -> tuple[Floats, Ints]:
        flat = np.minimum(np.maximum(flat, -1.0), 1.0)
        size = len(self._middle)
        sensors = np.empty((len(flat), self._sensor_count), dtype=np.int64)
        features.choose_sensors(flat[:, size:].copy(), self._nearest, self._idle, sensors)
        return self._middle + self._half_range * flat[:, :size], sensors


def finite_array(values: Any, shape: tuple[int, ...], what: str = "an action") -> Floats:
    """A float64 copy, refused unless it has this shape and is finite."""
    try:
        array = np.asarray(values)
        valid = array.shape == shape and array.dtype.kind in "fiu"
    except ValueError:
        valid = False
    if not valid or not np.isfinite(array).all():
        sizes = " × ".join(map(str, shape))
        raise InputError(f"Expected {what} of {sizes} finite numbers, not {brief(values)}.")
    return array.astype(np.float64, order="C")


def _layout(world: World, slots: int, ranked: int) -> features.Layout:
    dynamics, obstacles, dimension = world.robot.dynamics, world.obstacles, world.dimension
    speed = _typical_speed(world)
    change = obstacles.transition - np.eye(obstacles.start.shape[1])
    return features.Layout(
        axes=(0,) * dimension,
        slots=slots,
        heading=-1 if dynamics.heading is None else dynamics.heading,
        speed=speed,
        look_ahead=3.0 / speed,
        is_walk=kalman.are_random_walks(obstacles),
        motion=dynamics.motion(),
        sight=view_of(world),
        bounds=world.bounds,
        radius=obstacles.radius,
        change=np.ascontiguousarray(change[:, :dimension]),
        noise_input=obstacles.noise_input,
        distances=np.zeros(ranked),
        scratch=np.zeros((features.SCRATCH_ROWS, dynamics.state_size + dynamics.control_size)),
    )


def _typical_speed(world: World) -> float:
    dynamics = world.robot.dynamics
    limits = np.abs(dynamics.control_bounds).max(axis=1)
    if dynamics.model == "double_integrator":
        return min(math.sqrt(2 * limits.mean()), dynamics.speed_limit)  # after 1 m from rest
    if dynamics.model == "single_integrator":
        return float(limits.mean())
    return float(limits[0]) if dynamics.model == "dubins" else 1.0
