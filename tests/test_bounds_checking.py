"""The kernels, run with Numba's bounds checking on. They compile again for it, so once only."""

import os
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from hard_cases import obstacle, world

import safely_gym
from safely_gym.planning.forecast.linear_gaussian import propagate


def in_two_modes(beliefs, loaded):
    whole = propagate(loaded, beliefs)
    rows = np.tile(whole.obstacle, 2)
    return safely_gym.Forecast(whole.mean[rows], whole.covariance[rows], rows, [0.5] * len(rows))


def descriptions():
    """All in 2-D with random walks, since each other size would compile the environment again."""
    field = [obstacle(x, y, 0.02) for x in (-2.0, -0.5, 1.0) for y in (-1.0, 0.1, 1.2)]
    short = world("single_integrator", field[:1], (2.0, 0.0))
    short["safety"]["horizon"] = 1
    walls = [{"points": [[0, -4], [0, 1]]}, {"points": [[1, 2], [2, 2], [2, 3]], "closed": True}]
    yield world("double_integrator", field, budget=3)
    yield world("dubins", field, field_of_view=1.0, range=3.0)
    yield world("double_integrator", [], (2.0, 0.0))
    yield world("single_integrator", field[:2]) | {"wall": walls}
    yield short


def run_the_kernels():
    agents = [(name, {}) for name in ("safely", "safely-plus", "bsp")]
    agents += [(name, {"forecaster": in_two_modes}) for name in ("safely", "safely-plus")]
    for description in descriptions():
        env = gym.make("Safely/Cube-v0", world=description | {"max_steps": 40})
        for name, options in agents:
            agent = safely_gym.make_agent(name, env, **options)
            observation = env.reset(seed=0)[0]
            done = False
            while not done:
                observation, _, terminated, truncated, _ = env.step(agent.act(observation))
                done = terminated or truncated
        vector = gym.make_vec("Safely/Cube-v0", 3, world=description | {"max_steps": 10})
        vector.reset(seed=0)
        vector.action_space.seed(0)
        for _ in range(25):
            vector.step(vector.action_space.sample())

    # A bad index is noticed, even in a term that the solver's compiled loop calls.
    planner = safely_gym.SafelyPlanner(env.unwrapped.world)
    beliefs = safely_gym.KalmanFilter(planner.world).initial()
    plan = planner.plan(planner.world.robot.start, beliefs)
    solver = planner.parts.search.solver
    planner.forecaster.modes.count[0] = 2
    with pytest.raises(IndexError):
        solver.improve(solver.stages.shifted(planner._last), 1, 0.0)
    print("checked", plan.status)


def test_no_kernel_reads_or_writes_outside_an_array():
    paths = os.pathsep.join([str(Path(__file__).parent), *sys.path])
    variables = os.environ | {"NUMBA_BOUNDSCHECK": "1", "PYTHONPATH": paths}
    command = [sys.executable, "-c", "import test_bounds_checking as t; t.run_the_kernels()"]
    done = subprocess.run(command, env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith("checked")
