"""Planning problems as they arise in episodes of `safely`."""

from functools import cache
from typing import NamedTuple

import gymnasium as gym
import numpy as np

from safely_gym import make_agent
from safely_gym.evaluation.episode import run_episode
from safely_gym.planning.algorithm import Task


class Situation(NamedTuple):
    task: Task
    guess: np.ndarray  # the last plan's controls, one step on


@cache
def situations(name, seeds=(0,)):
    """The world, and every step's problem in the episodes of those seeds."""
    env = gym.make(f"Safely/{name}-v0")
    agent, found = make_agent("safely", env), []
    solver = agent.planner.solver

    class Recorder:
        def solve(self, task, guess=None):
            last = None if guess is not None else agent.plan.controls
            found.append(
                Situation(task, guess if last is None else np.vstack([last[1:], last[-1]]))
            )
            return solver.solve(task, guess)

    agent.planner.solver = Recorder()
    for seed in seeds:
        run_episode(env, agent, seed)
    return env.unwrapped.world, found
