"""Small worlds and trainings for the tests of the flat view and of learning."""

import json
import re

import numpy as np

from safely_gym.cli import main


def small_world(obstacles=(), robot=None, **changes):
    """A point robot in 2-D. `obstacles` are starts, or tables."""
    tables = [each if isinstance(each, dict) else {"start": list(each)} for each in obstacles]
    return {
        "dt": 0.5,
        "max_steps": 25,
        "bounds": [[-3.0, 3.0], [-2.0, 2.0]],
        "robot": {
            "model": "single_integrator",
            "start": [-1.0, 0.0],
            "goal": [1.0, 0.0],
            "goal_tolerance": 0.25,
            "control_bounds": [[-0.5, 0.5], [-0.5, 0.5]],
        }
        | (robot or {}),
        "sensor": {"noise": 0.01},
        "obstacle": [{"radius": 0.3} | table for table in tables],
    } | changes


def write_blocked_world(folder):
    """An obstacle stands between the start and the goal."""
    path = folder / "Blocked.toml"
    world = small_world([{"start": [0.0, 0.0], "noise": 0.001}])
    path.write_text("\n".join(f"{key} = {_toml(value)}" for key, value in world.items()))
    return str(path)


def _toml(value):
    return re.sub(r'"(\w+)":', r"\1 =", json.dumps(value))


QUICK = {
    "ppo": "worlds=8 n_steps=8 batch_size=32 n_epochs=1 slot_width=4",
    "sac": "worlds=16 learning_starts=32 batch_size=16 buffer_size=1000",
}


def train(world, out, *options, algo="ppo", steps=192, seed=0):
    """The exit status of a training that takes a moment, with an evaluation every 64 steps."""
    quick = f"{QUICK[algo]} slots=2 hidden=[8] evaluate_every=64 evaluation_episodes=4".split()
    flags = ["--algo", algo, "--steps", str(steps), "--seed", str(seed), "--out", str(out)]
    return main(["train", world, *flags, "--option", *quick, *options])


def assert_same(first, second):
    """Equal to the bit, through dicts, tuples and arrays of objects."""
    if isinstance(first, dict):
        assert first.keys() == second.keys()
        for key in first:
            assert_same(first[key], second[key])
    elif isinstance(first, tuple | list) or getattr(first, "dtype", None) == np.dtype(object):
        for pair in zip(first, second, strict=True):
            assert_same(*pair)
    else:
        assert type(first) is type(second)
        np.testing.assert_array_equal(first, second, strict=True)
