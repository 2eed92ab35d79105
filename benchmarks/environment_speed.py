"""Steps a second beside Gymnasium's own environments, interleaved on one thread.

This prints Plaza and the flat ids; speed.py takes the plain Cube's from here.

python benchmarks/environment_speed.py [--seconds 3]
"""

import argparse
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import gymnasium as gym
from reporting import print_table, rounded
from threadpoolctl import threadpool_limits

WORLDS = 1_024
_ROUND_SECONDS = 0.05


@dataclass(frozen=True)
class Speeds:
    """Steps a second: medians over the rounds."""

    ours: float
    theirs: float
    ratio: float  # ours / theirs, the median over pairs of rounds


def single_speeds(seconds: float = 3.0, name: str = "Cube") -> Speeds:
    """`env.step` through `gym.make`, against Pendulum-v1. Resets are included."""
    ours, theirs = gym.make(f"safely_gym:Safely/{name}-v0"), gym.make("Pendulum-v1")
    return _interleave(_single_steps(ours), _single_steps(theirs), seconds)


def vector_speeds(seconds: float = 3.0, name: str = "Cube") -> Speeds:
    """1,024 worlds through `gym.make_vec`, against Gymnasium's NumPy vector CartPole."""
    ours = gym.make_vec(f"safely_gym:Safely/{name}-v0", WORLDS)
    theirs = gym.make_vec("CartPole-v1", WORLDS, vectorization_mode="vector_entry_point")
    return _interleave(_vector_steps(ours), _vector_steps(theirs), seconds)


def _random_actions(env: Any) -> Any:
    env.reset(seed=0)
    env.action_space.seed(0)
    return cycle([env.action_space.sample() for _ in range(101)])


def _single_steps(env: gym.Env) -> Callable[[], int]:
    actions = _random_actions(env)

    def run() -> int:
        for _ in range(100):
            _, _, terminated, truncated, _ = env.step(next(actions))
            if terminated or truncated:
                env.reset()
        return 100

    return run


def _vector_steps(env: gym.vector.VectorEnv) -> Callable[[], int]:
    actions = _random_actions(env)

    def run() -> int:
        for _ in range(5):
            _kept_as_a_learner_would = env.step(next(actions))
        return 5 * env.num_envs

    return run


def _rate(run: Callable[[], int]) -> float:
    steps, began = 0, time.perf_counter()
    while (elapsed := time.perf_counter() - began) < _ROUND_SECONDS:
        steps += run()
    return steps / elapsed


def _interleave(ours: Callable[[], int], theirs: Callable[[], int], seconds: float) -> Speeds:
    with threadpool_limits(1):
        ours(), theirs()  # compiles
        rounds = max(round(seconds / (2 * _ROUND_SECONDS)), 1)
        pairs = [(_rate(ours), _rate(theirs)) for _ in range(rounds)]
    first, second = (statistics.median(side) for side in zip(*pairs, strict=True))
    return Speeds(first, second, statistics.median(a / b for a, b in pairs))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=3.0, help="for each row")
    seconds = parser.parse_args().seconds
    runs = [
        ("CubeFlat", "Pendulum-v1", single_speeds(seconds, "CubeFlat")),
        ("Plaza", "Pendulum-v1", single_speeds(seconds, "Plaza")),
        ("CubeFlat × 1,024", "CartPole-v1 × 1,024", vector_speeds(seconds, "CubeFlat")),
        ("CrowdFlat × 1,024", "CartPole-v1 × 1,024", vector_speeds(seconds, "CrowdFlat")),
    ]
    print_table(
        ["Environment", "Steps/s", "Beside", "Its steps/s", "Ratio"],
        (
            [name, rounded(speeds.ours), peer, rounded(speeds.theirs), rounded(speeds.ratio)]
            for name, peer, speeds in runs
        ),
    )


if __name__ == "__main__":
    main()
