"""The obstacles' model over any interval, against closed forms and the environments' filter."""

import numpy as np
import pytest
from small_worlds import general_world

from safely_gym import KalmanFilter, load_world
from safely_gym.navigator.intervals import ObstacleMotion, count_integrations, predict


def predicted(world, steps):
    o = world.obstacles
    integrations = count_integrations(o.transition[0])
    motion = ObstacleMotion(o.transition[0], o.noise_input[0], o.drift[0], o.noise[0], integrations)
    mean = o.start[0].copy()
    covariance = o.initial_covariance[0].copy()
    predict(motion, steps, mean, covariance)
    return mean, covariance


@pytest.mark.parametrize("steps", [1, 7, 1031])
def test_whole_steps_are_the_filters(steps):
    world = load_world(general_world())
    kalman = KalmanFilter(world)
    beliefs = kalman.initial()
    for _ in range(steps):
        beliefs = kalman.predict(beliefs)
    mean, covariance = predicted(world, steps + 1e-7)
    assert mean == pytest.approx(beliefs.mean[0], rel=1e-11)
    assert covariance == pytest.approx(beliefs.covariance[0], rel=1e-11)


@pytest.mark.parametrize("seconds", [0.01, 0.3, 1.9, 1e9 + 0.1])
def test_a_random_walk_drifts_and_spreads_in_proportion_to_time(seconds):
    world = load_world("TurtleBot")
    o = world.obstacles
    mean, covariance = predicted(world, seconds / world.dt)
    assert mean == pytest.approx(o.start[0] + seconds * o.drift[0])
    assert covariance == pytest.approx(seconds * world.dt * o.noise[0])


@pytest.mark.parametrize("seconds", [0.02, 0.31])
def test_a_person_holds_one_new_velocity_for_a_part_of_a_step(seconds):
    world = load_world("Plaza")
    _, covariance = predicted(world, seconds / world.dt)
    velocity_variance = world.obstacles.initial_covariance[0, 2, 2]
    velocity_variance += seconds * world.dt * world.obstacles.noise[0, 0, 0]
    expected = velocity_variance * np.outer([seconds, 1], [seconds, 1])
    assert covariance[::2, ::2] == pytest.approx(expected)
