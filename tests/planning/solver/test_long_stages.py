"""Stages that hold a control for several steps, against SciPy on the plain roll-out."""

import numpy as np
import pytest
from scipy.optimize import minimize
from small_worlds import robot_world

from safely_gym import load_world
from safely_gym.planning.constraints.limits import Limits
from safely_gym.planning.costs.effort import EffortCost
from safely_gym.planning.costs.goal import GoalCost
from safely_gym.planning.solver.sqp import Solver
from safely_gym.planning.solver.stages import Guess, Stages

DURATIONS = np.array([1, 1, 2, 5, 3])
models = pytest.mark.parametrize("model", ["double_integrator", "dubins", "bicycle"])


def make_solver(model):
    world = load_world(robot_world(model, dt=0.2) | {"safety": {"horizon": 2}})
    stages = Stages(world.robot.dynamics, DURATIONS)
    goal = GoalCost(world, stages)
    goal.targets[:, :2] = 1.0, 0.6
    solver = Solver(stages, 2, [goal, EffortCost(world), Limits(world)])
    solver.begin(world.robot.start, 1e-4, 1e6)
    return world, solver


def stage_ends(world, controls):
    held = np.repeat(controls.reshape(-1, 2), DURATIONS, axis=0)
    return world.robot.dynamics.roll_out(world.robot.start, held)[0][DURATIONS.cumsum()]


@models
def test_the_basis_obeys_the_dynamics_by_finite_differences(model):
    world, solver = make_solver(model)
    controls = np.random.default_rng(0).uniform(0.1, 0.7, (5, 2))
    found = solver.improve(Guess(controls), 0, 0.0)
    np.testing.assert_allclose(found.states[1:], stage_ends(world, controls), atol=1e-12)
    solver.improve(Guess(controls), 1, 0.0)
    width = solver.program.gradient.shape[1]
    directions = solver.memory.basis[: 5 * width, :10].T.reshape(10, 5, width)
    assert np.linalg.matrix_rank(directions.reshape(10, -1)) == 10
    for direction in directions:
        change = 1e-6 * direction[:, :2]
        moved = stage_ends(world, controls + change) - stage_ends(world, controls - change)
        np.testing.assert_allclose(direction[:, 2:], moved / 2e-6, atol=1e-6)


@models
def test_the_optimum_is_scipys(model):
    world, solver = make_solver(model)
    effort = EffortCost(world).weights

    def cost(controls):
        misses = stage_ends(world, controls)[:, :2] - [1.0, 0.6]
        return DURATIONS @ ((misses**2).sum(axis=1) + controls.reshape(-1, 2) ** 2 @ effort)

    guess = np.full((5, 2), 0.3)
    expected = minimize(cost, guess.ravel(), bounds=[(-1, 1)] * 10, tol=1e-13)
    found = solver.improve(Guess(guess), 300, 1e-12)
    assert found.feasible and found.cost == pytest.approx(cost(found.controls))
    assert found.cost == pytest.approx(expected.fun, rel=1e-4)
    assert (np.abs(found.controls) > 1 - 1e-6).any(), "some limit should be active"


def test_a_shift_is_the_mean_of_each_stages_steps_one_step_later():
    _, solver = make_solver("dubins")
    controls = np.random.default_rng(0).normal(size=(5, 2))
    later = np.vstack([np.repeat(controls, DURATIONS, axis=0)[1:], controls[-1]])
    expected = [steps.mean(axis=0) for steps in np.split(later, DURATIONS.cumsum()[:-1])]
    np.testing.assert_allclose(solver.stages.shifted(Guess(controls)).controls, expected)
