"""The planners beside those of another checkout, on the same episodes and in one run.

git worktree add ../release c3f1b36
python benchmarks/against_release.py ../release [--episodes 200] [--table steps] [--table compile]

Each checkout has a process of its own, and the two take turns, episode by episode.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from reporting import machine, print_table

WORLDS = ("Cube", "Dubins", "TurtleBot", "Crowd", "Pedestrians")
AGENTS = ("safely", "safely-plus", "bsp")
HERE = Path(__file__).parents[1]

# It uses only the public interface, so that it runs on any release.
WORKER = """
import json, sys, time
import gymnasium as gym, safely_gym
made = {}
for line in sys.stdin:
    world, name, seed = json.loads(line)
    if (world, name) not in made:
        env = gym.make(f"Safely/{world}-v0")
        made[world, name] = env, safely_gym.make_agent(name, env)
    env, agent = made[world, name]
    observation, _ = env.reset(seed=seed)
    agent.reset(seed=seed)
    steps, seconds, done = 0, 0.0, False
    while not done:
        started = time.thread_time()
        action = agent.act(observation)
        seconds += time.thread_time() - started
        observation, _, terminated, truncated, info = env.step(action)
        steps, done = steps + 1, terminated or truncated
    print(json.dumps([info["is_success"], info["collision"], steps, seconds]), flush=True)
"""
FIRST_ACTION = """
import sys, gymnasium as gym, safely_gym
env = gym.make("Safely/Crowd-v0")
env.step(safely_gym.make_agent(sys.argv[1], env).act(env.reset(seed=0)[0]))
"""


def python_in(checkout: Path, code: str, *arguments: str, **variables: str) -> subprocess.Popen:
    variables |= {"PYTHONPATH": str(checkout), "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    return subprocess.Popen(
        [sys.executable, "-c", code, *arguments],
        cwd=checkout,
        env=os.environ | variables,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def episode(worker: subprocess.Popen, world: str, agent: str, seed: int) -> list[float]:
    print(json.dumps([world, agent, seed]), file=worker.stdin, flush=True)
    return json.loads(worker.stdout.readline())


def step_rows(checkouts: list[Path], arguments: argparse.Namespace):
    with python_in(checkouts[0], WORKER) as theirs, python_in(checkouts[1], WORKER) as ours:
        for world in arguments.worlds:
            for agent in arguments.agents:
                seeds = range(arguments.seed, arguments.seed + arguments.episodes)
                # The first episode loads the kernels, and does not count.
                runs = [
                    [episode(worker, world, agent, seed) for worker in (theirs, ours)]
                    for seed in (arguments.seed, *seeds)
                ]
                arrived, collided, steps, seconds = np.array(runs[1:], float).T
                step_time = seconds.sum(axis=1) / steps.sum(axis=1)
                yield [
                    world,
                    f"`{agent}`",
                    "{:.1f} → {:.1f}".format(*100 * arrived.mean(axis=1)),
                    "{:.0f} → {:.0f}".format(*collided.sum(axis=1)),
                    "{:.1f} → {:.1f}".format(*(steps * arrived).sum(axis=1) / arrived.sum(axis=1)),
                    f"{step_time[1] / step_time[0]:.2f}",
                ]


def compile_rows(checkouts: list[Path], arguments: argparse.Namespace):
    for agent in arguments.agents:
        seconds = []
        for checkout in checkouts:
            with tempfile.TemporaryDirectory() as cache:
                started = time.perf_counter()
                with python_in(checkout, FIRST_ACTION, agent, NUMBA_CACHE_DIR=cache) as process:
                    if process.wait():
                        raise SystemExit(f"{agent} failed in {checkout}")
                seconds.append(time.perf_counter() - started)
        yield f"`{agent}`", "{:.1f} → {:.1f}".format(*seconds), f"{seconds[1] / seconds[0]:.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", type=Path, help="the other checkout")
    parser.add_argument("--table", action="append", choices=["steps", "compile"])
    parser.add_argument("--worlds", nargs="+", default=WORLDS)
    parser.add_argument("--agents", nargs="+", default=AGENTS)
    parser.add_argument("--episodes", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0, help="the first seed")
    arguments = parser.parse_args()
    checkouts = [arguments.release.resolve(), HERE]
    tables = arguments.table or ["steps", "compile"]
    print(machine(), end="\n\n")
    if "steps" in tables:
        header = "World", "Agent", "Arrive, %", "Collisions", "Steps to arrive", "A step's time"
        print_table(header, step_rows(checkouts, arguments))
    if "compile" in tables:
        header = "Agent", "First step on Crowd with nothing compiled, s", "Ratio"
        print_table(header, compile_rows(checkouts, arguments))


if __name__ == "__main__":
    main()
