"""The flat view of a world: one float32 vector in, and one out."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from safely_gym.arrays import Floats, Ints
from safely_gym.envs import features
from safely_gym.envs.features import Singles
from safely_gym.envs.spaces import observation_space
from safely_gym.envs.wall_features import WALL_FEATURES, WallFeatures
from safely_gym.errors import InputError, brief
from safely_gym.model import kalman
from safely_gym.model.dynamics import Dynamics
from safely_gym.model.observed_walls import observed_walls
from safely_gym.model.view import in_view, view_of
from safely_gym.model.walls.geometry import NO_WALLS, Walls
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
        self._wall_columns = slice(self.robot_features, self.robot_features + WALL_FEATURES)
        self._wall_features: list[WallFeatures] = []  # one for all episodes, or one for each
        if world.walls is not None or world.walls_vary:
            self.robot_features += WALL_FEATURES
        if world.walls is not None:
            self._wall_features = [WallFeatures(world, world.walls)]
        slot_feature_count: Any = features.slot_feature_count
        self.slot_features: int = slot_feature_count.py_func(world.dimension)
        self._size = self.robot_features + self.slots * self.slot_features
        self.observation_space = spaces.Box(-1.0, 1.0, (self._size,), np.float32)
        self.action_space = spaces.Box(-1.0, 1.0, (dynamics.control_size + self.slots,), np.float32)

        self._sensor_count = max(min(world.sensor.budget, self._idle), 1)
        ranked = max(self.slots, self._sensor_count)
        self._nearest = np.full((batch, ranked), self._idle, dtype=np.int64)
        self._layout = _layout(world, self.slots, self.robot_features, ranked)
        plain: Any = observation_space(world)
        self._shapes = [(1, *plain[key].shape) for key in _KEYS]
        low, high = dynamics.control_bounds.T
        self._middle, self._half_range = (low + high) / 2, (high - low) / 2

    def use_walls(self, walls: Sequence[Walls]) -> None:
        """Describe these walls from now on: one entry for all episodes, or one for each."""
        known = {id(each.walls): each for each in self._wall_features}
        self._wall_features = [
            known.get(id(each)) or WallFeatures(self.world, each) for each in walls
        ]

    def observations(self, *arrays: Floats) -> Singles:
        """Features (B, size) from batches of the plain observation's arrays, in `_KEYS` order."""
        out = np.zeros((len(self._nearest), self._size), dtype=np.float32)
        arguments: Any = (self._layout, *arrays, self._nearest, out)
        features.observe(*arguments)
        for number, wall_features in enumerate(self._wall_features):
            share = len(out) // len(self._wall_features)
            rows = slice(number * share, (number + 1) * share)
            robots, goals, *_ = arrays
            wall_features.fill(robots[rows], goals[rows], out[rows, self._wall_columns])
        if self.world.sensor.occlusion:
            self._mark_hidden(dict(zip(_KEYS, arrays, strict=True)), out)
        return out

    def _mark_hidden(self, plain: Mapping[str, Floats], out: Singles) -> None:
        """Clear each slot's last feature, whether it is in view, where its mean is hidden."""
        flags = out[:, self.robot_features + self.slot_features - 1 :: self.slot_features]
        walls = [each.walls for each in self._wall_features] or [NO_WALLS]
        for b, robot in enumerate(plain["robot"]):
            means = plain["obstacle_mean"][b]
            present = plain["obstacle_present"][b]
            seen = in_view(self.world, robot, means, walls[b % len(walls)], present)
            flags[b] *= np.append(seen, False)[self._nearest[b, : self.slots]]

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
        if (walls := observed_walls(self.world, plain)) is not None:
            self.use_walls([walls])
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


def _layout(world: World, slots: int, first_slot: int, ranked: int) -> features.Layout:
    dynamics, obstacles, dimension = world.robot.dynamics, world.obstacles, world.dimension
    speed = _typical_speed(dynamics.body) or 1.0  # its controls may be held at zero
    change = obstacles.transition - np.eye(obstacles.start.shape[1])
    return features.Layout(
        axes=(0,) * dimension,
        slots=slots,
        first_slot=first_slot,
        heading=-1 if dynamics.heading is None else dynamics.heading,
        speed=speed,
        look_ahead=3.0 / speed,
        is_walk=kalman.are_random_walks(obstacles),
        motion=dynamics.body.motion(),
        sight=view_of(world),
        bounds=world.bounds,
        radius=obstacles.radius,
        change=np.ascontiguousarray(change[:, :dimension]),
        noise_input=obstacles.noise_input,
        distances=np.zeros(ranked),
        scratch=np.zeros((features.SCRATCH_ROWS, dynamics.state_size + dynamics.control_size)),
    )


def _typical_speed(robot: Dynamics) -> float:
    limits = np.abs(robot.control_bounds).max(axis=1)
    if robot.model == "double_integrator":
        after_a_metre = math.sqrt(2 * limits.mean())
        return min(after_a_metre, robot.speed_limit, robot.max_speed)
    if robot.model == "differential_drive":
        top_speed = float(np.abs(robot.drive_limits[0]).max())
        return top_speed if top_speed < math.inf else math.sqrt(2 * limits[0])
    if robot.model == "single_integrator":
        return min(float(limits.mean()), robot.max_speed)
    return 1.0 if robot.model == "custom" else float(limits[0])
