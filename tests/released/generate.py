"""Write tests/released/data/ with the code of release 0.1.0, and never with any later code.

From the repository's root:

    git worktree add ../release c3f1b36
    PYTHONPATH=../release:tests python tests/released/generate.py

A later release adds data of its own and leaves this as it is.
"""

import contextlib
import json
import shutil
import tempfile
from pathlib import Path

import gymnasium as gym
import numpy as np
from learning_worlds import train, write_blocked_world
from released import episodes, stored
from released.stored import DATA

import safely_gym
from safely_gym.cli import main
from safely_gym.tracks import load_model
from safely_gym.tracks.synthetic import synthetic_crowd

STEPS = 200


def record_episodes():
    facts = {}
    arrays = {}
    for name in episodes.IDS:
        for kind in episodes.KINDS:
            env = episodes.make(name, kind)
            driver = Driver(env, name)
            layouts, sums = episodes.play(env, driver.act, STEPS)
            facts[f"{name} {kind}"] = {
                "observation_space": episodes.describe_space(env.observation_space),
                "action_space": episodes.describe_space(env.action_space),
                "layouts": layouts,
                "idle_endings": episodes.idle_endings(env),
            }
            arrays[f"{name} {kind} sums"] = np.array([sums[leaf] for leaf in layouts])
            arrays[f"{name} {kind} controls"] = np.array(driver.controls)
            arrays[f"{name} {kind} sensors"] = np.array(driver.sensors)
            endings = ("info.is_success", "info.collision", "info.out_of_bounds", "truncated")
            print(name, kind, {leaf: int((sums[leaf] > 0).sum()) for leaf in endings})
    lines = [f"{json.dumps(run)}: {json.dumps(found)}" for run, found in facts.items()]
    (DATA / "episodes.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    np.savez_compressed(DATA / "episodes.npz", **arrays)


class Driver:
    """Heads for the goal where it can, and else holds random actions, so that episodes end."""

    def __init__(self, env, name):
        self.space = env.action_space
        self.space.seed(0)
        self.is_flat = name.endswith("Flat")
        is_plain_and_single = isinstance(env, gym.Env) and not self.is_flat
        self.straight = safely_gym.make_agent("straight", env) if is_plain_and_single else None
        self.controls = []
        self.sensors = []

    def act(self, step, observation):
        control, sensors = (self.space.sample(), []) if self.is_flat else self.space.sample()
        if self.straight and step < STEPS * 0.7:
            control = self.straight.act(observation)[0]
        elif step % 40:
            control = self.controls[-1]
        control = (np.round(control * 64) / 64).astype(np.float32)  # such numbers compress well
        self.controls.append(control)
        self.sensors.append(sensors)
        return control if self.is_flat else (control, sensors)


def record_files():
    shutil.copy(stored.WORLD, "world.toml")
    write_walkers()
    assert main(stored.FIT.split()) == 0
    shutil.copy("model.toml", DATA)
    values = {
        "world": stored.plain(safely_gym.load_world("world.toml")),
        "model": stored.plain(load_model("model.toml")),
    }

    assert main(stored.BENCHMARK.split()) == 0
    stored.benchmark_of_objects("results/objects")
    keep("results", "report.html")

    world = write_blocked_world(Path())
    for algorithm in ("ppo", "sac"):
        folder = f"runs/{algorithm}"
        assert train(world, folder, algo=algorithm, steps=stored.TRAINING_STEPS) == 0
        env = gym.make("Safely/Cube-v0", world=world)
        control, sensors = safely_gym.make_agent(folder, env).act(env.reset(seed=0)[0])
        values[algorithm] = {"control": control.tolist(), "sensors": sensors.tolist()}
    # A model.zip holds the paths of the machine that wrote it, and resuming does not read it.
    keep("runs", "curve.png", "model.zip", "*.pkl")
    (DATA / "values.json").write_text(json.dumps(values) + "\n")


def write_walkers():
    crowd = synthetic_crowd()
    rows = np.column_stack([crowd.person, crowd.time, crowd.position])
    np.savetxt("walkers.csv", rows, "%.10g", delimiter=",", header="id,time,x,y", comments="")


def keep(folder, *left_out):
    shutil.rmtree(DATA / folder, ignore_errors=True)
    shutil.copytree(folder, DATA / folder, ignore=shutil.ignore_patterns(".*", *left_out))


if __name__ == "__main__":
    record_episodes()
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        record_files()
