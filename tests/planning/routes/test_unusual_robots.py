"""Robots of kinds that the generated tasks lack, among walls and with no tuning."""

import casadi
import numpy as np
import pytest
from casadi import cos, sin, tan, vertcat

import safely_gym
from safely_gym.envs.single import SafelyEnv
from safely_gym.evaluation.episode import run_episode

WALLS = [
    [[0, -8], [0, 3]],
    [[0, 4.6], [0, 8]],
    [[0, -1], [3, -1], [3, 5]],
    [[-5, 2], [-2, 2], [-2, -3], [-5, -3]],
]


def turned(x, y, angle):
    return vertcat(x * cos(angle) - y * sin(angle), x * sin(angle) + y * cos(angle))


# Each has the state's rate of change, its start after the position, and the controls' bounds.
ROBOTS = {
    "jerk": (lambda x, u: vertcat(x[2:], u), [0] * 4, [[-2, 2]] * 2),
    "mecanum": (lambda x, u: vertcat(turned(u[0], u[1], x[2]), u[2]), [1], [[-1, 1]] * 3),
    "wheel speeds": (
        lambda x, u: vertcat(turned((u[0] + u[1]) / 2, 0, x[2]), (u[1] - u[0]) / 0.4),
        [2],
        [[-0.7, 0.7]] * 2,
    ),
    "tilting drone": (
        lambda x, u: vertcat(x[2:4], 9.8 * tan(x[4:]) - 0.3 * x[2:4], (u - x[4:]) / 0.3),
        [0] * 4,
        [[-0.2, 0.2]] * 2,
    ),
    "car with no top speed": (
        lambda x, u: vertcat(turned(x[3], 0, x[2]), x[3] * tan(u[1]) / 0.4, u[0]),
        [3, 0],
        [[-1, 1], [-0.6, 0.6]],
    ),
    "unicycle with no limits": (
        lambda x, u: vertcat(turned(x[3], 0, x[2]), x[4], u),
        [3, 0, 0],
        [[-1, 1], [-2, 2]],
    ),
    "in a current": (lambda x, u: u + casadi.DM([0.3, 0.1]), [], [[-1, 1]] * 2),
    "banking plane": (
        lambda x, u: vertcat(turned(1, 0, x[2]), 3 * tan(x[3]), (u[0] - x[3]) / 0.3),
        [1, 0],
        [[-0.5, 0.5]],
    ),
    "heading in degrees": (
        lambda x, u: vertcat(turned(u[0], 0, x[2] * np.pi / 180), u[1]),
        [170],
        [[0, 1], [-90, 90]],
    ),
    "hovercraft with no drag": (
        lambda x, u: vertcat(x[3:], u[1], turned(u[0], 0, x[2])),
        [3, 0, 0],
        [[-0.5, 1], [-2, 2]],
    ),
}


@pytest.mark.parametrize(("dt", "horizon"), [(0.05, 10), (0.25, 20)])
@pytest.mark.parametrize("name", ROBOTS)
def test_it_arrives(name, dt, horizon):
    rate, rest, control_bounds = ROBOTS[name]
    robot = {
        "model": lambda x, u: x + dt * rate(x, u),
        "start": [-4, 0, *rest],
        "goal": [5, -3],
        "goal_tolerance": 0.2,
        "radius": 0.2,
        "control_bounds": control_bounds,
    }
    world = {
        "dt": dt,
        "max_steps": round(50 / dt),
        "bounds": [[-8, 8]] * 2,
        "robot": robot,
        "sensor": {"noise": 0.01},
        "safety": {"horizon": horizon},
        "wall": [{"points": points} for points in WALLS],
    }
    env = SafelyEnv(world=world)
    episode = run_episode(env, safely_gym.make_agent("safely-plus", env), 0)
    assert episode.outcome == "goal"
    assert episode.uncertified_steps == 0 or name == "banking plane"
