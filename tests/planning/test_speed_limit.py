"""The limit on the velocity's norm, as the solvers see it."""

import numpy as np
import pytest
from small_worlds import plain_world

from safely_gym import load_world
from safely_gym.model.beliefs import KalmanFilter
from safely_gym.planning.constraints.speed import inner_polytope
from safely_gym.planning.presets.bsp import BspPlanner
from safely_gym.planning.presets.plus import SafelyPlusPlanner
from safely_gym.planning.presets.reference import ReferencePlanner
from safely_gym.planning.presets.safely import SafelyPlanner


@pytest.mark.parametrize(("dimension", "loss"), [(2, 0.009), (3, 0.024)])
def test_the_polytope_lies_just_inside_the_ball(dimension, loss):
    normals, offset = inner_polytope(dimension)
    directions = np.random.default_rng(0).normal(size=(20_000, dimension))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    reaches = offset / (directions @ normals[:, :dimension].T).max(axis=1)
    assert 1 - loss <= reaches.min() < reaches.max() <= 1


@pytest.mark.parametrize("kind", [SafelyPlusPlanner, SafelyPlanner, BspPlanner, ReferencePlanner])
@pytest.mark.parametrize(
    ("model", "dimension", "delay"),
    [("single_integrator", 2, 0), ("double_integrator", 3, 0), ("double_integrator", 2, 0.5)],
)
def test_a_plan_heads_for_the_goal_and_not_for_the_corner_of_the_box(kind, model, dimension, delay):
    goal = np.array([30.0, 10.0, 5.0])[:dimension]
    robot = {
        "model": model,
        "start": [0] * dimension,
        "goal": goal.tolist(),
        "control_bounds": [[-10, 10]] * dimension,
        "max_speed": 1.0,
        "delay": delay,
    }
    changes = {"bounds": [[-40, 40]] * dimension, "safety": {"horizon": 6}}
    world = load_world(
        plain_world({"start": [-30] * dimension, "noise": 0.01}, robot=robot, **changes)
    )
    plan = kind(world).plan(world.robot.start, KalmanFilter(world).initial())
    velocity = np.diff(plan.states[-2:, :dimension], axis=0)[0] / world.dt
    assert np.linalg.norm(velocity) <= 1 + 1e-9
    assert velocity @ goal / np.linalg.norm(goal) > 0.965
