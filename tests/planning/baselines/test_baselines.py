import dataclasses
import pickle

import gymnasium as gym
import numpy as np
import pytest
from small_worlds import ROBOTS, plain_world, robot_world

from safely_gym import SafelyError, load_world, make_agent
from safely_gym.agents.factory import agent_options
from safely_gym.evaluation.episode import run_episode
from safely_gym.model.walls.geometry import NO_WALLS
from safely_gym.planning.baselines.mppi import MppiOptions
from safely_gym.planning.baselines.orca import OrcaOptions
from safely_gym.planning.baselines.rollouts import Course, make_hazards, price
from safely_gym.planning.forecast.prediction import Forecast

both = pytest.mark.parametrize("name", ["orca", "mppi"])


def make(world, **options):
    return gym.make("Safely/Cube-v0", world=world, **options)


def first_plan(name, env, **options):
    agent = make_agent(name, env, **options)
    agent.reset(seed=0)
    agent.act(env.reset(seed=0)[0])
    return agent.plan


def room(model, **robot):
    return robot_world(model, dt=0.2, goal_tolerance=0.3, **robot) | {"max_steps": 120}


@both
@pytest.mark.parametrize("delay", [0, 0.3])
@pytest.mark.parametrize("model", ROBOTS)
def test_every_robot_gets_round_an_obstacle_in_its_way(name, model, delay):
    obstacle = {"start": [2, 0.1], "radius": 0.5, "noise": 0.001}
    env = make(room(model, goal=[4.3, 0], delay=delay) | {"obstacle": [obstacle]})
    assert run_episode(env, make_agent(name, env), seed=0).outcome == "goal"


@both
@pytest.mark.parametrize("model", ROBOTS)
def test_every_robot_gets_round_a_wall_between_it_and_the_goal(name, model):
    wall = {"points": [[1, -4], [2.5, 0], [1, 4]]}
    env = make(room(model, goal=[4, 0], radius=0.2) | {"wall": [wall], "max_steps": 250})
    episode = run_episode(env, make_agent(name, env), seed=0)
    assert episode.outcome == "goal" and 0 < episode.least_clearance < 1


@both
@pytest.mark.parametrize("model", ["single_integrator", "double_integrator"])
def test_a_robot_that_is_chased_stays_in_bounds(name, model):
    chaser = {"start": [1, 0], "radius": 1.5, "drift": [0.5, 0]}
    env = make(room(model, start=[3.5, 0], goal=[-4, 0]) | {"obstacle": [chaser]})
    episode = run_episode(env, make_agent(name, env), seed=0)
    assert episode.outcome == "goal" and episode.path[:, 0].max() < 5


@pytest.mark.parametrize(("name", "least"), [("orca", 15), ("mppi", 17)])
def test_they_cross_the_plaza_far_more_often_than_a_robot_that_ignores_people(name, least):
    env = gym.make("Safely/Plaza-v0")
    arrivals = [
        sum(run_episode(env, agent, seed).outcome == "goal" for seed in range(20))
        for agent in (make_agent("straight", env), make_agent(name, env))
    ]
    assert arrivals[0] < 8 and arrivals[1] >= least


@both
def test_a_seed_and_a_copy_repeat_and_a_plan_is_the_true_roll_out(name):
    env = gym.make("Safely/Crowd-v0", max_episode_steps=15)
    agent = make_agent(name, env)
    paths = [run_episode(env, agent, seed).path for seed in (3, 4, 3)]
    assert np.array_equal(paths[0], paths[2]) and not np.array_equal(paths[0], paths[1])
    twin, observation = pickle.loads(pickle.dumps(agent)), env.reset(seed=1)[0]
    assert np.array_equal(agent.act(observation)[0], twin.act(observation)[0])
    dynamics = env.unwrapped.world.robot.dynamics
    states, applied = dynamics.roll_out(observation["robot"], agent.plan.controls)
    assert np.allclose(states, agent.plan.states) and np.allclose(applied, agent.plan.controls)


@both
def test_plans_are_certified_by_their_risk_and_drawn(name):
    for variance, is_safe in (1e-4, True), (1, False):
        obstacle = {"start": [0, 1], "radius": 0.7, "initial_covariance": variance}
        env = make(room("single_integrator") | {"obstacle": [obstacle]}, render_mode="rgb_array")
        plan = first_plan(name, env)
        assert plan.certified == is_safe == (plan.risk_bound <= 0.01)
        assert np.allclose(plan.keep_outs().shapes, 0.49 * np.eye(2)) and env.render().any()


@both
@pytest.mark.parametrize(
    ("sensing", "expected"), [("threat", 1), ("nearest", 0), ("variance", 2), ("none", 3)]
)
def test_any_sensing_rule(name, sensing, expected):
    places = ([-0.8, 0], 1e-5), ([1.5, 1.5], 0.02), ([-4, -4], 0.1)
    obstacles = [{"start": at, "radius": 0.2, "initial_covariance": p} for at, p in places]
    env = make(room("single_integrator") | {"obstacle": obstacles})
    assert first_plan(name, env, sensing=sensing).sensors.tolist() == [expected]


@both
def test_every_mode_of_a_users_forecast_is_avoided(name):
    places = np.array([[1.2, 0.2], [1.2, -0.4], [-4, -4]])

    def predict(beliefs, world):
        mean = np.repeat(places[:, None], world.safety.horizon + 1, axis=1)
        return Forecast(mean, np.zeros((*mean.shape, 2)), [0, 0, 0], [0.4, 0.4, 0.2])

    obstacle = {"start": [-4, -4], "radius": 0.4}
    env = make(room("single_integrator", goal=[4, 0]) | {"obstacle": [obstacle]})
    states = first_plan(name, env, forecaster=predict).states
    assert np.linalg.norm(states[:, None] - places, axis=2).min() > 0.4


@pytest.mark.parametrize("dimension", [2, 3])
def test_mppis_chance_of_a_collision_is_a_little_above_the_sampled_one(dimension):
    generator = np.random.default_rng(0)
    world = load_world("Cube" if dimension == 3 else plain_world())
    size, bounds = world.robot.dynamics.state_size, world.bounds
    course = Course(
        world.robot.dynamics.motion(), bounds, NO_WALLS.index, 0.1, 1.0, 1.0, np.zeros((2, size))
    )
    for distance, deviation in (0.6, 0.1), (1.0, 0.4), (0.2, 1.0), (2.0, 1.5):
        mean = np.tile(distance * np.eye(dimension)[0], (1, 2, 1))
        covariance = np.tile(deviation**2 * np.eye(dimension), (1, 2, 1, 1))
        hazards = make_hazards(mean, covariance, np.array([0.5]), np.ones(1))
        rest, cost = np.zeros((1, 1, dimension)), np.zeros(1)
        price(course, hazards, np.zeros(size), np.zeros(dimension), 1.0, rest, cost)
        drawn = generator.normal(mean[0, 0], deviation, (200_000, dimension))
        sampled = np.mean(np.linalg.norm(drawn, axis=1) < 0.5)
        assert sampled < cost[0] < (1.6 if dimension == 2 else 2.6) * sampled


def test_mppi_also_flies_and_drives_a_users_model():
    own = plain_world({"start": [0, 0]}, max_steps=60)
    own["robot"] |= {"model": lambda x, u: [x[0] + u[1] / 20, x[1] - u[0] / 20]}
    for env in gym.make("Safely/Cube-v0"), make(own):
        assert run_episode(env, make_agent("mppi", env), seed=0).outcome == "goal"
        with pytest.raises(SafelyError, match="Try mppi"):
            make_agent("orca", env)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("orca", {"responsibility": 2}, r"must lie in \(0, 1\]"),
        ("orca", {"time_horizon": 0}, "must be above 0"),
        ("orca", {"sensing": "thret"}, "Did you mean 'threat'"),
        ("mppi", {"samples": 10**9}, "whole number from 8"),
        ("mppi", {"temperature": -1}, "must be above 0"),
    ],
)
def test_bad_options_are_refused(name, options, message):
    with pytest.raises(SafelyError, match=message):
        make_agent(name, gym.make("Safely/Crowd-v0"), **options)


def test_the_settings_files_state_the_defaults():
    assert agent_options("orca") == dataclasses.asdict(OrcaOptions())
    assert agent_options("mppi") == dataclasses.asdict(MppiOptions())
