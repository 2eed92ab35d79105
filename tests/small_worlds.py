"""Worlds as dicts, for tests to change. Each new obstacle size would compile the kernels again."""

import numpy as np

from safely_gym.files import read_toml
from safely_gym.resources import WORLDS_FOLDER


def built_in(name):
    return read_toml(WORLDS_FOLDER / f"{name}.toml")


def plain_world(*obstacles, **changes):
    """A point that goes at up to 10 m/s from (−4, 0) to (4, 0). Tables in `changes` are merged."""
    world = {
        "dt": 0.5,
        "max_steps": 20,
        "bounds": [[-5, 5], [-5, 5]],
        "robot": {
            "model": "single_integrator",
            "start": [-4, 0],
            "goal": [4, 0],
            "control_bounds": [[-10, 10], [-10, 10]],
        },
        "sensor": {"noise": 0.05},
        "obstacle": [{"radius": 0.25} | obstacle for obstacle in obstacles],
    }
    for key, value in changes.items():
        world[key] = world.get(key, {}) | value if isinstance(value, dict) else value
    return world


def general_world():
    """Damped, turning obstacles with a velocity, seen through a skewed H with correlated noise."""
    obstacle = {
        "start": [30, 30, 0.2, -0.1],
        "transition": [[1, 0, 0.5, 0], [0, 1, 0, 0.5], [0, 0, 0.9, 0.2], [0, 0, -0.2, 0.9]],
        "noise_input": [[0.125, 0], [0.02, 0.125], [0.5, 0.1], [0, 0.5]],
        "drift": [0.05, -0.02],
        "noise": [[0.09, 0.05], [0.05, 0.04]],
        "initial_covariance": (np.diag([0.1, 0.2, 0.05, 0.02]) + 0.01).tolist(),
    }
    sensor = {
        "matrix": [[1, 0.3, 0, 0], [0, 1, 0.5, 0], [0.2, 0, 0, 1]],
        "noise": [[0.05, 0.02, 0], [0.02, 0.08, -0.01], [0, -0.01, 0.03]],
    }
    return plain_world(obstacle, obstacle | {"start": [-30, 30, 0, 0]}, sensor=sensor)


def shifted(world, offset):
    """The same world, moved."""

    def moved(state):
        return [*np.add(state[: len(offset)], offset).tolist(), *state[len(offset) :]]

    robot = world["robot"]
    return world | {
        "bounds": np.add(world["bounds"], np.reshape(offset, (-1, 1))).tolist(),
        "robot": robot | {"start": moved(robot["start"]), "goal": moved(robot["goal"])},
        "obstacle": [each | {"start": moved(each["start"])} for each in world["obstacle"]],
    }


ROBOTS = {
    "single_integrator": {"start": [0, 0]},
    "double_integrator": {"start": [0, 0]},
    "dubins": {"start": [0, 0, 0]},
    "differential_drive": {"start": [0, 0, 0], "max_speed": 1, "max_turn_rate": 1.5},
    "bicycle": {"start": [0, 0, 0], "wheelbase": 0.7},
}


def robot_world(model, dt=0.5, **robot):
    """An empty room with a built-in robot at its centre."""
    usual = {"model": model, "goal": [3, 1], "control_bounds": [[-1, 1], [-1, 1]]}
    return {
        "dt": dt,
        "bounds": [[-5, 5], [-5, 5]],
        "robot": usual | ROBOTS[model] | robot,
        "sensor": {"noise": 0.01},
    }
