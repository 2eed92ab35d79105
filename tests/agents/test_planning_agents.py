import copy
import dataclasses
import pickle
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from hard_cases import obstacle, world

import safely_gym
from safely_gym import SafelyError, make_agent
from safely_gym.agents.factory import agent_options
from safely_gym.evaluation.episode import run_episode
from safely_gym.planning.presets.plus import PlusOptions
from safely_gym.planning.presets.safely import SafelyOptions

PLANNERS = ["safely", "safely-plus"]
RULES = ["random-sensing", "nearest-sensing", "variance-sensing"]
WORLDS = ["Cube", "Dubins", "TurtleBot", "Crowd", "Pedestrians"]


def first_action(name, env, **options):
    agent = make_agent(name, env, **options)
    agent.reset(seed=0)
    return agent.act(env.reset(seed=0)[0])


@pytest.mark.parametrize("obstacles", [[], [obstacle(0.0, 0.0)]], ids=["empty", "one obstacle"])
@pytest.mark.parametrize("agent_name", [*PLANNERS, "bsp"])
def test_the_layout_of_a_worlds_arrays_does_not_change_an_episode(agent_name, obstacles):
    by_columns = np.array([[-0.6, -0.5], [0.7, 0.8]]).T
    paths = []
    for bounds in (by_columns, by_columns.tolist()):
        description = world("single_integrator", obstacles, (-1.5, 0.0))
        description["robot"]["control_bounds"] = bounds
        env = gym.make("Safely/Dubins-v0", world=description)
        episode = run_episode(env, make_agent(agent_name, env), seed=0)
        assert episode.outcome == "goal"
        paths.append(episode.path)
    assert np.array_equal(*paths)


@pytest.mark.parametrize("name", WORLDS)
@pytest.mark.parametrize("agent_name", [*PLANNERS, "random-sensing"])
def test_a_seed_repeats_bit_for_bit_whatever_ran_before(agent_name, name):
    env = gym.make(f"Safely/{name}-v0")
    agent = make_agent(agent_name, env)
    first = run_episode(env, agent, seed=3)
    run_episode(env, agent, seed=4)
    again = run_episode(env, agent, seed=3)
    assert np.array_equal(first.path, again.path) and first.measured == again.measured
    assert first.outcome == "goal" or agent_name == "random-sensing"


@pytest.mark.parametrize("name", WORLDS)
@pytest.mark.parametrize("agent_name", PLANNERS)
def test_a_plan_is_the_true_roll_out_and_stays_as_it_was(agent_name, name):
    env = gym.make(f"Safely/{name}-v0", sensors=2)
    agent, loaded = make_agent(agent_name, env), env.unwrapped.world
    observation, _ = env.reset(seed=0)
    kept = []
    for _ in range(12):
        action, plan = agent.act(observation), agent.plan
        states, applied = loaded.robot.dynamics.roll_out(observation["robot"], plan.controls)
        np.testing.assert_allclose(plan.states, states, atol=1e-9)
        np.testing.assert_allclose(plan.controls, applied, atol=1e-9)
        assert plan.relevance.shape == (len(loaded.obstacles),) and type(plan.certified) is bool
        for index in action[1][action[1] < len(loaded.obstacles)]:
            assert plan.relevance[index] >= np.sort(plan.relevance)[-2]
        kept.append((plan, plan.states.copy(), plan.keep_outs().shapes))
        observation, *_ = env.step(action)
    for plan, states, shapes in kept:
        assert np.array_equal(plan.states, states)
        assert np.array_equal(plan.keep_outs().shapes, shapes)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda item: pickle.loads(pickle.dumps(item))])
@pytest.mark.parametrize("agent_name", PLANNERS)
def test_a_copied_agent_goes_on_identically(agent_name, clone):
    env = gym.make("Safely/Dubins-v0")
    agent, observation = make_agent(agent_name, env), env.reset(seed=0)[0]
    for _ in range(15):
        observation, *_ = env.step(agent.act(observation))
    twin = clone(agent)
    for _ in range(5):
        action = agent.act(observation)
        assert np.array_equal(action[0], twin.act(observation)[0])
        observation, *_ = env.step(action)


@pytest.mark.parametrize("agent_name", [*PLANNERS, *RULES, "straight"])
def test_an_agent_keeps_no_way_to_the_truth(agent_name):
    stored = pickle.dumps(make_agent(agent_name, gym.make("Safely/Crowd-v0")))
    assert b"World" in stored and b"Simulation" not in stored


def test_safely_on_cube_senses_as_the_paper_says():
    env = gym.make("Safely/Cube-v0")
    for seed in range(3):
        measured = sum(run_episode(env, make_agent("safely", env), seed).measured, [])  # noqa: RUF017
        assert measured[0] == 1 and 4 not in measured


def test_with_all_duals_zero_nothing_is_sensed_unless_the_budget_covers_everything():
    description = world("dubins", [obstacle(0.0, 3.5), obstacle(0.0, -3.5)])
    for sensors, expected in ((1, [2]), (3, [0, 1, 2])):
        env = gym.make("Safely/Cube-v0", world=description, sensors=sensors)
        assert first_action("safely", env)[1].tolist() == expected


def test_the_heading_term_turns_the_camera_toward_the_relevant_obstacle():
    beside = obstacle(-1.5, 1.2, 0.001, initial_covariance=0.12)
    env = gym.make("Safely/Cube-v0", world=world("dubins", [beside], field_of_view=0.5))
    headings = {}
    for weight in (0.0, 30.0):
        agent = make_agent("safely", env, heading_weight=weight)
        observation, _ = env.reset(seed=0)
        for _ in range(3):
            observation, *_ = env.step(agent.act(observation))
        headings[weight] = observation["robot"][2]
    assert headings[30.0] > headings[0.0] + 0.1


FIELD = [
    obstacle(-3.9, 0.0, 0.5),  # nearest and most uncertain, but behind
    obstacle(-1.0, 0.5, 0.001),
    obstacle(3.0, 1.0, 0.01),
]


@pytest.mark.parametrize("planner", PLANNERS)
@pytest.mark.parametrize(
    ("rule", "all_round", "camera"), [("nearest", 0, 1), ("variance", 0, 2), ("none", 3, 3)]
)
def test_rules_pick_among_what_can_be_seen(planner, rule, all_round, camera):
    for sensor, expected in (({}, all_round), ({"field_of_view": 2.0}, camera)):
        env = gym.make("Safely/Cube-v0", world=world("dubins", FIELD, **sensor))
        assert first_action(planner, env, sensing=rule)[1].tolist() == [expected]


def test_random_sensing_is_uniform():
    env = gym.make("Safely/Cube-v0")
    agent, observation = make_agent("random-sensing", env), env.reset(seed=0)[0]
    agent.reset(seed=0)
    counts = np.bincount([agent.act(observation)[1][0] for _ in range(500)])
    assert len(counts) == 5 and counts.min() > 70


def test_a_users_rule_and_agent_from_the_current_folder(tmp_path, monkeypatch):
    (tmp_path / "my_own_parts.py").write_text(
        "def last(situation):\n"
        "    return range(len(situation.relevance))\n"
        "class Still:\n"
        "    def __init__(self, speed=0.25): self.speed = speed\n"
        "    def reset(self, seed=None): pass\n"
        "    def act(self, observation): return [self.speed] * 3, []\n"
    )
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    env = gym.make("Safely/Cube-v0")
    assert first_action("safely", env, sensing="my_own_parts:last")[1].tolist() == [4]
    assert first_action("my_own_parts:Still", env)[0] == [0.25] * 3


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("safly", {}, "Did you mean 'safely'"),
        ("safely", {"discont": 1}, "Did you mean 'discount'"),
        ("safely", {"discount": 1.5}, r"discount must lie in \(0, 1\]"),
        ("safely", {"sensing": "nearst"}, "Did you mean 'nearest'"),
        ("safely", {"sensing": lambda situation: [1.0]}, "must return 5 scores"),
        ("safely-plus", {"time_limit": 0}, "time_limit must be above 0"),
        ("safely-plus", {"look": "no"}, "look must be true or false"),
        ("no_such_module:Agent", {}, "No module named"),
    ],
)
def test_bad_names_and_options_are_refused(name, options, message):
    with pytest.raises(SafelyError, match=message):
        first_action(name, gym.make("Safely/Cube-v0"), **options)


@pytest.mark.parametrize("agent_name", PLANNERS)
@pytest.mark.parametrize("key", ["robot", "goal", "obstacle_mean", "obstacle_covariance"])
def test_a_bad_observation_is_refused_and_leaves_the_agent_as_it_was(agent_name, key):
    env = gym.make("Safely/Cube-v0")
    agent, observation = make_agent(agent_name, env), env.reset(seed=0)[0]
    for bad in (observation[key] * np.nan, observation[key][:-1]):
        with pytest.raises(SafelyError):
            agent.act(observation | {key: bad})
    assert np.array_equal(agent.act(observation)[0], first_action(agent_name, env)[0])


def test_the_settings_files_state_the_planners_defaults():
    assert agent_options("safely") == dataclasses.asdict(SafelyOptions())
    assert agent_options("safely-plus").keys() == dataclasses.asdict(PlusOptions()).keys()
    assert PlusOptions(**agent_options("safely-plus")) == PlusOptions()


def test_straight_arrives_on_crowd_about_as_often_as_stated():
    env = gym.make("Safely/Crowd-v0")
    agent = make_agent("straight", env)
    arrived = np.mean([run_episode(env, agent, seed).outcome == "goal" for seed in range(600)])
    assert arrived == pytest.approx(0.36, abs=0.06)


@pytest.mark.parametrize("flags", [[], ["--plus"]])
def test_the_robot_loop_example_arrives_without_gymnasium(flags):
    example = Path(safely_gym.__file__).parents[1] / "examples" / "robot_loop.py"
    program = (
        "import runpy, sys; sys.modules['gymnasium'] = None; sys.argv = sys.argv[1:];"
        "runpy.run_path(sys.argv[0], run_name='__main__')"
    )
    command = [sys.executable, "-c", program, str(example), *flags]
    assert "Arrived" in subprocess.run(command, capture_output=True, text=True, check=True).stdout
