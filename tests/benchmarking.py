"""Small agents, and folders of made-up results, for the benchmark's tests."""

import csv
import ctypes
import os
import signal
import sys
import time
from pathlib import Path

import numpy as np

from safely_gym.agents.straight import StraightAgent
from safely_gym.evaluation.running.jobs import Job, Reply
from safely_gym.evaluation.running.recorder import recording
from safely_gym.evaluation.storing.journal import Journal
from safely_gym.evaluation.storing.settings import Cell, Settings


class Careless(StraightAgent):
    """Uses the global generator, and carries state from one episode to the next."""

    def __init__(self, env, noise=0.2):
        super().__init__(env)
        self.noise = noise

    def reset(self, seed=None):
        self.seed = seed
        self.noise *= 1.5

    def act(self, observation):
        control, sensors = super().act(observation)
        return control + self.noise * np.random.randn(len(control)), range(len(sensors))


class Faulty(Careless):
    """Fails in another way on each of the seeds 1 to 5."""

    def act(self, observation):
        if self.seed == 0:
            print("an agent's own output")
        if self.seed == 1:
            raise ValueError("two\nlines \x1b[2J")
        if self.seed == 2:
            hold_the_interpreter()
        if self.seed == 3:
            os.kill(os.getpid(), signal.SIGKILL)
        if self.seed == 4:
            sys.exit(3)
        if self.seed == 5:
            return [np.nan, 0.0], []
        return super().act(observation)


class Gated(Careless):
    """Hangs on seed 3 while the file "closed" exists, and notes each episode that it starts."""

    def reset(self, seed=None):
        super().reset(seed)
        with Path("started").open("a") as file:
            print(seed, os.getpid(), file=file)
        if seed == 3 and Path("closed").exists():
            hold_the_interpreter()


def hold_the_interpreter():
    """Sleep as compiled code would: no other thread of the process can run."""
    ctypes.PyDLL(None).sleep(100)


def rows_without_timings(folder):
    with Path(folder, "episodes.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    return [{key: value for key, value in row.items() if "time" not in key} for row in rows]


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def made_up_settings(agents=("a",), episodes=4, env="Crowd", sensors=(1,), **changes):
    settings = {
        "worlds": {env: {"source": "Crowd", "options": {}}},
        "agents": {agent: {"source": agent, "options": {}} for agent in agents},
        "seed": 0,
        "episodes": episodes,
        "step_timeout": 60.0,
        "cells": {Cell(env, agent, k): 200 for k in sensors for agent in agents},
        "inputs": {},
        "runs": [{"started": "2026-01-01T00:00:00+00:00", "jobs": 1, "machine": {"numpy": "2"}}],
    }
    return Settings(**settings | changes)


def save(folder, settings, episodes):
    """Record (cell, seed, values) triples as a run does. Text for the values is an error."""
    journal = Journal(folder, settings)
    with recording(journal, settings, print) as recorder:
        for cell, seed, values in episodes:
            reply = Reply(error=values) if isinstance(values, str) else Reply(values)
            recorder.save(Job(*cell, b"", b"", 60.0, seed), reply)
    return journal
