from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from filterpy import kalman
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chi2
from small_worlds import built_in, general_world, plain_world

from safely_gym import KalmanFilter, SafelyError, load_world


@given(st.integers(0, 2**32), st.integers(2, 6), st.integers(1, 4), st.integers(1, 4))
def test_it_agrees_with_filterpy_for_any_a_b_and_h(seed, size, inputs, readings):
    random = np.random.default_rng(seed).normal

    def covariance(rows, rank):
        root = random(size=(rows, rank))
        return root @ root.T

    a, b, h = (
        random(size=(size, size)) / 2,
        random(size=(size, inputs)),
        random(size=(readings, size)),
    )
    x, p = random(size=size), covariance(size, size - 1)
    drift, q, r = random(size=inputs), covariance(inputs, inputs), covariance(readings, 5)
    obstacle = {"start": x, "initial_covariance": p, "transition": a, "noise_input": b}
    world = plain_world(obstacle | {"drift": drift, "noise": q}, sensor={"matrix": h, "noise": r})
    ours = KalmanFilter(load_world(world))
    beliefs = ours.initial()
    for step in range(8):
        beliefs = ours.predict(beliefs)
        x, p = kalman.predict(x, p, a, b @ q @ b.T, drift, b)
        if step % 3:
            z = random(size=readings)
            beliefs = ours.update(beliefs, 0, z)
            x, p = kalman.update(x, p, z, r, h)
        np.testing.assert_allclose(beliefs.mean[0], x, rtol=1e-7, atol=1e-8)
        np.testing.assert_allclose(beliefs.covariance[0], p, rtol=1e-7, atol=1e-8)
        assert np.array_equal(beliefs.covariance[0], beliefs.covariance[0].T)


@pytest.mark.parametrize("world", [built_in("Cube"), built_in("Crowd"), general_world()])
def test_errors_match_covariances_over_many_episodes(world):
    """The normalised squared error of a measured and of an unmeasured obstacle is χ²."""
    env, episodes = gym.make("Safely/Cube-v0", world=world).unwrapped, 1000
    still, squares = np.zeros(env.world.robot.dynamics.control_size), []
    for seed in range(episodes):
        env.reset(seed=seed)
        for step in range(7):
            observation = env.step((still, [0] if step % 2 == 0 else []))[0]
        errors = (env._simulation.state.truth[0] - observation["obstacle_mean"])[:2]
        precisions = np.linalg.inv(observation["obstacle_covariance"][:2])
        squares.append(np.einsum("oi,oij,oj->o", errors, precisions, errors))
    low, high = chi2.interval(0.9999, episodes * errors.shape[1])
    assert np.all((low < np.sum(squares, axis=0)) & (np.sum(squares, axis=0) < high))


def test_the_environment_runs_the_same_filter():
    env = gym.make("Safely/Cube-v0", world=general_world())
    ours = KalmanFilter(env.unwrapped.world)
    env.reset(seed=0)
    beliefs = ours.initial()
    for _ in range(5):
        observation = env.step(([0, 0], [0]))[0]
        beliefs = ours.update(ours.predict(beliefs), 0, np.zeros(3))
    np.testing.assert_allclose(observation["obstacle_covariance"], beliefs.covariance, atol=1e-12)
    np.testing.assert_allclose(observation["obstacle_mean"][1], beliefs.mean[1])


@pytest.mark.parametrize("noise", [0.0, [0.1, 0.0], [[1, 1], [1, 1]], 1e8])
def test_a_noiseless_sensor_pins_the_obstacle_down(noise):
    world = plain_world({"start": [1, 2], "noise": noise}, sensor={"noise": 0})
    ours = KalmanFilter(load_world(world))
    beliefs = ours.update(ours.predict(ours.initial()), 0, [1, 2])
    beliefs = ours.update(beliefs, 0, [1, 2])
    np.testing.assert_allclose(beliefs.mean, [[1, 2]])
    np.testing.assert_allclose(beliefs.covariance, 0, atol=1e-12)


def test_it_leaves_its_argument_alone_and_refuses_bad_ones():
    ours = KalmanFilter(load_world("Dubins"))
    first = ours.initial()
    ours.update(ours.predict(first), 1, [0, 0])
    assert not first.covariance.any()
    for obstacle in (3, -1, 1.0, True):
        with pytest.raises(SafelyError, match="an index below 3"):
            ours.update(first, obstacle, [0, 0])
    for measurement in ([0, np.nan], [0, 0, 0], None):
        with pytest.raises(SafelyError, match="measurement"):
            ours.update(first, 0, measurement)
    with pytest.raises(SafelyError, match="mean must be finite"):
        ours.predict(replace(first, mean=first.mean * np.nan))
    with pytest.raises(SafelyError, match=r"needs \(3, 2\)"):
        ours.predict(replace(first, mean=first.mean[:2]))
    with pytest.raises(SafelyError, match="no fixed prior"):
        KalmanFilter(load_world("Crowd")).initial()
