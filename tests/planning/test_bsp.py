from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from safely_gym import Beliefs, KalmanFilter, SafelyError, load_world, make_agent
from safely_gym.compiled import kernel
from safely_gym.evaluation.episode import run_episode
from safely_gym.model.view import in_view
from safely_gym.planning.costs import planned_filter, trace_gradient
from safely_gym.planning.forecast.linear_gaussian import LinearGaussianForecaster
from safely_gym.planning.presets.bsp import BspPlanner
from safely_gym.planning.risk.certifier import Certifier

DUBINS = load_world("Dubins")
SEEDS = st.integers(0, 2**32)
VIEWS = st.sampled_from([(1.0, np.inf), (4.5, np.inf), (1.5, 2.0), (2 * np.pi, 2.0)])


@kernel
def schedule(f, states, sharpness, budget):
    return planned_filter.schedule(f, states, sharpness, budget)


@kernel
def add_traces(f, states, sharpness, weight, gradient, curvature):
    return trace_gradient.add_traces(f, states, sharpness, weight, gradient, curvature)


def drawn(seed, view):
    """Dubins' robot among obstacles with four states, a general A and H, and a random plan."""
    generator = np.random.default_rng(seed)
    roots = generator.normal(size=(3, 4, 4)) / 4
    obstacles = replace(
        DUBINS.obstacles,
        start=generator.normal(size=(3, 4)),
        initial_covariance=roots @ roots.mT,
        transition=0.9 * np.eye(4) + generator.normal(size=(3, 4, 4)) / 20,
        noise_input=generator.normal(size=(3, 4, 2)),
    )
    matrix, noise = generator.normal(size=(2, 4)), np.array([[0.05, 0.02], [0.02, 0.1]])
    sensor = replace(
        DUBINS.sensor, matrix=matrix, noise=noise, field_of_view=view[0], range=view[1]
    )
    world = replace(DUBINS, obstacles=obstacles, sensor=sensor)
    beliefs, f = KalmanFilter(world).initial(), planned_filter.make_filter(world)
    planned_filter.begin(f, *vars(beliefs).values())
    return world, beliefs, f, generator.normal(size=(21, 3)) * [1.5, 1.5, 2]


@settings(max_examples=20)
@given(SEEDS, VIEWS, st.sampled_from([1, 3]))
def test_the_gradient_of_the_traces_agrees_with_finite_differences(seed, view, budget):
    _, _, f, states = drawn(seed, view)
    schedule(f, states, 3.0, budget)
    gradient, spare = np.zeros((2, 20, 5))
    add_traces(f, states, 3.0, 0.7, gradient, spare)
    expected = np.zeros((21, 3))
    for index in np.ndindex(expected.shape):
        change = np.zeros((21, 3))
        change[index] = 1e-6
        up, down = (
            add_traces(f, moved, 3.0, 0.7, spare, spare)
            for moved in (states + change, states - change)
        )
        expected[index] = (up - down) / 2e-6
    assert np.abs(expected).max() > 1e-3
    np.testing.assert_allclose(gradient[:, 2:], expected[1:], rtol=1e-4, atol=1e-6)
    assert not gradient[:, :2].any()


@settings(max_examples=20)
@given(SEEDS, VIEWS, st.sampled_from([1, 2, 3]))
def test_with_a_sharp_view_the_covariances_are_the_filter_s(seed, view, budget):
    world, beliefs, f, states = drawn(seed, view)
    schedule(f, states, 1e9, budget)
    kalman = KalmanFilter(world)
    traces = np.zeros(3)
    for t, state in enumerate(states[1:]):
        beliefs = kalman.predict(beliefs)
        seen = in_view(world, state, beliefs.mean)
        if not np.array_equal(seen, f.removable[t] > 1e-12):
            break  # within the centimetre by which the edge of the view is rounded
        np.testing.assert_allclose(f.priors[t + 1], beliefs.covariance[:, :2, :2], atol=1e-9)
        readings = beliefs.mean @ world.sensor.matrix.T
        after = [kalman.update(beliefs, o, readings[o]).covariance[o] for o in range(3)]
        removed = seen * np.einsum("oii->o", beliefs.covariance - after)
        for o in np.argsort(-removed)[: min(budget, seen.sum())]:
            beliefs = kalman.update(beliefs, int(o), readings[o])
        traces += np.einsum("oii->o", beliefs.covariance)
    else:
        assert f.traces == pytest.approx(traces)
    assert t > 0


def open_loop_verdict(world, state, beliefs, states):
    """That of a certifier which has never seen the covariances that the planner promises."""
    forecaster = LinearGaussianForecaster(world)
    forecaster.update(state, beliefs.checked(world))
    return Certifier(world, forecaster.modes).certify(states)


@pytest.mark.parametrize("name", ["Cube", "Dubins", "TurtleBot", "Crowd", "Pedestrians"])
def test_it_arrives_and_certifies_by_the_open_loop_covariances(name):
    env = gym.make(f"Safely/{name}-v0")
    agent, world = make_agent("bsp", env), env.unwrapped.world
    observation, done, verdicts = env.reset(seed=0)[0], False, set()
    while not done:
        beliefs, action = Beliefs.from_observation(observation), agent.act(observation)
        plan = agent.plan
        verdict = open_loop_verdict(world, observation["robot"], beliefs, plan.states)
        assert plan.risk_bound == verdict.risk_bound
        assert plan.certified == (verdict.risk_bound <= world.safety.risk)
        verdicts.add(plan.certified)
        assert plan.keep_outs().exists.shape == (world.safety.horizon, len(world.obstacles))
        observation, _, terminated, truncated, info = env.step(action)
        done = terminated or truncated
    assert info["is_success"]
    assert True in verdicts
    assert name in ("Cube", "TurtleBot") or False in verdicts


def test_a_heavier_weight_turns_the_camera_to_the_most_uncertain_obstacle():
    beliefs = KalmanFilter(DUBINS).initial()

    def sightings(weight):
        planner = BspPlanner(DUBINS, weight=weight)
        plan = planner.plan(DUBINS.robot.start, beliefs)
        return sum(in_view(DUBINS, state, beliefs.mean)[0] for state in plan.states)

    assert sightings(100.0) >= sightings(0.0) + 5


def test_it_measures_what_removes_the_most_variance():
    world = load_world("Cube", sensors=2)
    plan = BspPlanner(world).plan(world.robot.start, KalmanFilter(world).initial())
    assert plan.sensors.tolist() == [3, 2]


def test_episodes_repeat_exactly():
    env = gym.make("Safely/Dubins-v0")
    agent = make_agent("bsp", env)
    first, _, again = (run_episode(env, agent, seed) for seed in (0, 1, 0))
    assert np.array_equal(first.path, again.path)


@pytest.mark.parametrize("option", [{"weight": -1}, {"rounds": 0}, {"plan_budget": 1}, {"wait": 1}])
def test_bad_options_are_refused(option):
    with pytest.raises(SafelyError, match=next(iter(option))):
        BspPlanner(DUBINS, **option)
