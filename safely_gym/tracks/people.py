"""Turning a world's obstacles into slots for people who keep their velocity."""

from dataclasses import replace

import numpy as np

from safely_gym.errors import InputError
from safely_gym.model.world import Obstacles, World
from safely_gym.model.world_file import load_world
from safely_gym.tracks.motion_model import MotionModel


def describes_a_person(world: World) -> bool:
    """Whether its one obstacle is a pattern for people: (x, y, vx, vy) with no motion stated."""
    obstacles = world.obstacles
    is_shaped = world.dimension == 2 and obstacles.start.shape == (1, 4)
    return is_shaped and np.array_equal(obstacles.transition[0], np.eye(4))


def with_people(world: World, slots: int, model: MotionModel | None = None) -> World:
    """`world` with `slots` people in place of its obstacles."""
    if world.dimension != 2:
        raise InputError(f"{world.name}: recorded people need a 2-D world.")
    dt, own, sensor, safety = world.dt, world.obstacles, world.sensor, world.safety
    pattern = own if describes_a_person(world) else load_world("Pedestrians").obstacles
    noise = pattern.noise[0]
    if len(noise) < 2 or not np.array_equal(noise, noise[0, 0] * np.eye(len(noise))):
        raise InputError(f"{world.name}: a person's noise must be one number, for both axes.")
    variance = noise[0, 0]
    if model is not None:
        model.check_step(dt)
        variance = model.acceleration_variance
        ahead = np.minimum(np.arange(safety.horizon), len(model.inflation) - 1)
        safety = replace(safety, inflation=np.array(model.inflation, dtype=np.float64)[ahead])
    if sensor.matrix.shape[1] != 4:
        matrix = np.zeros((len(sensor.matrix), 4))
        matrix[:, :2] = sensor.matrix[:, :2]
        sensor = replace(sensor, matrix=matrix)

    def each(value: np.ndarray) -> np.ndarray:
        return np.repeat(value[None], slots, axis=0)

    people = Obstacles(
        start=each(np.zeros(4)),
        initial_covariance=each(pattern.initial_covariance[0]),
        radius=np.full(slots, (own if len(own) else pattern).radius[0]),
        transition=each(np.kron([[1, dt], [0, 1]], np.eye(2))),
        noise_input=each(np.kron([[dt * dt / 2], [dt]], np.eye(2))),
        drift=each(np.zeros(2)),
        noise=each(variance * np.eye(2)),
    )
    return replace(
        world,
        obstacles=people,
        sensor=sensor,
        safety=safety,
        crowd=None,
        people=None,
        has_recorded_people=True,
    )


def announcement_root(world: World) -> np.ndarray:
    """R with R Rᵀ the covariance of a newcomer's announcement."""
    variances, axes = np.linalg.eigh(world.obstacles.initial_covariance[0])
    return np.ascontiguousarray(axes * np.sqrt(np.maximum(variances, 0)) @ axes.T)
