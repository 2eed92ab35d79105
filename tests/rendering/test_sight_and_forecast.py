import pickle
from dataclasses import replace

import gymnasium as gym
import numpy as np
from hand_made_plans import plan_for
from small_worlds import plain_world

from safely_gym import Forecast
from safely_gym.planning.plan import KeepOuts
from safely_gym.rendering import theme
from safely_gym.rendering.panels import HEADER


def started(world):
    env = gym.make("Safely/Cube-v0", world=world, render_mode="rgb_array").unwrapped
    return env, env.reset(seed=0)[0]


def around(env, position):
    """The colours (25, 3) of the pixels round a position."""
    frame = env.render().astype(int)
    x, y = np.rint(env._viewer._painter.camera.project(np.asarray(position, float))).astype(int)
    return frame[y + HEADER - 2 : y + HEADER + 3, x - 2 : x + 3].reshape(-1, 3)


def test_walls_and_obstacles_cast_shadows():
    world = plain_world({"start": [2, 0], "radius": 0.5}, wall=[{"points": [[-1, 1], [-1, 3]]}])
    world["robot"] |= {"start": [0, 0], "goal": [0, -4]}
    env, _ = started(world | {"sensor": {"noise": 0.01, "occlusion": True}})

    def is_lit(position):
        red, _, blue = np.median(around(env, position), axis=0)
        return red > blue + 20

    assert all(map(is_lit, [[1.1, 0.1], [3.5, 1.5], [-0.5, 1.3], [-2.5, 1.5]]))
    assert not any(map(is_lit, [[3.5, 0.5], [-1.7, 3.3]]))


def test_modes_take_their_obstacles_colour_and_fade_with_their_weight():
    env, observation = started(plain_world({"start": [0, 2]}, {"start": [0, -2]}))
    horizon = env.world.safety.horizon
    starts = np.array([[0, -2], [0, 2], [0, -2]])
    mean = np.linspace(starts, starts + np.array([[3, -1], [3, 1], [-3, -1]]), horizon + 1)
    shapes = np.tile(0.25 * np.eye(2), (horizon + 1, 3, 1, 1))
    forecast = Forecast(mean.swapaxes(0, 1), shapes.swapaxes(0, 1), [1, 0, 1], [0.8, 1, 0.2])
    env.display.plan = replace(
        plan_for(env.world, observation, np.zeros(2)),
        forecast=lambda: forecast,
        keep_outs=lambda: KeepOuts(mean[1:], shapes[1:], np.ones((horizon, 3), dtype=bool)),
    )

    def least_difference(mode, obstacle):
        pixels = around(env, mean[-1, mode])
        return np.abs(pixels - theme.obstacle_colours(obstacle)).max(axis=1).min()

    assert least_difference(1, 0) < 3
    assert least_difference(0, 1) < 20 < least_difference(2, 1) < 130
    assert np.array_equal(pickle.loads(pickle.dumps(env)).render(), env.render())
