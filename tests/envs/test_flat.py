import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st
from learning_worlds import assert_same, small_world

from safely_gym import FlatWrapper, SafelyError
from safely_gym.registry import WORLD_NAMES

IN_A_ROW = [(2.0, 1.5), (-1.0, 1.0), (0.5, 1.5), (-1.0, -1.6)]  # by distance: 1, 3, 2, 0


def measured(scores, obstacles=IN_A_ROW, **options):
    env = gym.make("Safely/CubeFlat-v0", world=small_world(obstacles), slots=len(scores), **options)
    env.reset(seed=0)
    return np.flatnonzero(env.step(np.array([0, 0, *scores]))[4]["measured"]).tolist()


@pytest.mark.parametrize("name", WORLD_NAMES)
def test_both_libraries_checkers_pass_with_no_warning(name):
    sb3 = pytest.importorskip("stable_baselines3.common.env_checker")
    env = gym.make(f"safely_gym:Safely/{name}Flat-v0")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(env.unwrapped, skip_render_check=name != "Dubins")
        sb3.check_env(env)


@pytest.mark.parametrize("name", WORLD_NAMES)
def test_a_flat_id_is_the_wrapper_round_the_plain_one_and_stays_in_its_space(name):
    flat, wrapped = gym.make(f"Safely/{name}Flat-v0"), FlatWrapper(gym.make(f"Safely/{name}-v0"))
    flat.action_space.seed(0)
    assert_same(flat.reset(seed=3), wrapped.reset(seed=3))
    for _ in range(60):
        action = flat.action_space.sample()
        assert_same(result := flat.step(action), wrapped.step(action))
        assert result[0] in flat.observation_space
        if result[2] or result[3]:
            assert_same(flat.reset(), wrapped.reset())


def test_the_spaces_do_not_depend_on_the_number_of_obstacles():
    usual = gym.make("Safely/CrowdFlat-v0")
    assert (usual.observation_space.shape, usual.action_space.shape) == ((127,), (10,))
    for count in (0, 3, 200):
        env = gym.make("Safely/CrowdFlat-v0", obstacles=count)
        assert env.observation_space == usual.observation_space
        assert env.action_space == usual.action_space
        env.reset(seed=0)
        slots = env.step(np.zeros(10))[0][15:].reshape(8, 14)
        assert slots[:, 0].tolist() == [slot < count for slot in range(8)]
        assert not slots[count:].any()


@pytest.mark.parametrize(
    ("scores", "sensors", "expected"),
    [
        ([0, 0, 1], 1, [2]),
        ([0.1, 0.3, 0.2], 2, [2, 3]),
        ([0, 0, 0], 1, [1]),  # a tie goes to the nearer
        ([0, 2, 9], 1, [3]),  # and scores tie once clipped
        ([-1, -1, -1, -1, 1, 1], 1, [1]),  # an empty slot takes no sensor
        ([0, 1], 3, [1, 2, 3]),  # sensors beyond the slots take the next nearest
        ([0], 50, [0, 1, 2, 3]),
    ],
)
def test_which_obstacles_are_sensed(scores, sensors, expected):
    assert measured(scores, sensors=sensors) == expected


@given(st.lists(st.sampled_from([-1, -0.5, 0, 1]), min_size=1, max_size=6), st.integers(1, 5))
def test_sensing_agrees_with_a_stable_sort(scores, sensors):
    by_distance = [1, 3, 2, 0]
    slots = sorted(range(min(len(scores), 4)), key=lambda slot: -scores[slot])
    ranked = [by_distance[slot] for slot in slots] + by_distance[len(scores) :]
    assert measured(scores, sensors=sensors) == sorted(ranked[:sensors])


def test_the_control_spans_its_bounds_and_the_action_is_in_the_plain_space():
    plain = gym.make("Safely/Dubins-v0", sensors=5)
    env = FlatWrapper(plain, slots=1)
    env.reset(seed=0)
    for scaled, control in ((-1, [0.01, -np.pi / 3]), (0, [0.13, 0]), (7, [0.25, np.pi / 3])):
        action = env.view.action([scaled, scaled, 0])
        assert action[0] == pytest.approx(control)
        assert action in plain.action_space


def test_the_truth_does_not_show():
    world = small_world([{"start": [0, 1], "noise": 0.01}], sensor={"noise": 0.01, "range": 0.01})
    results = []
    for seed in (0, 1):
        env = gym.make("Safely/CubeFlat-v0", world=world)
        env.reset(seed=seed)
        results.append(env.step(np.zeros(10)))
    assert_same(results[0][0], results[1][0])
    assert (results[0][4]["obstacle_positions"] != results[1][4]["obstacle_positions"]).all()


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_as_the_original_does(clone):
    env = gym.make("Safely/CrowdFlat-v0")
    env.reset(seed=0)
    other, action = clone(env), np.linspace(0, 1, 10)
    assert_same(other.step(action), env.step(action))


def test_a_wrapped_environment_can_be_made_again_from_its_spec():
    env = FlatWrapper(gym.make("Safely/Crowd-v0"), slots=3)
    assert_same(gym.make(env.spec).reset(seed=1), env.reset(seed=1))


@pytest.mark.parametrize("action", [np.zeros(9), np.full(10, np.nan), "a", ([0, 0], [1]), None])
def test_a_bad_action_is_refused(action):
    env = gym.make("Safely/CrowdFlat-v0")
    env.reset(seed=0)
    with pytest.raises(SafelyError, match="an action of 10 finite numbers"):
        env.step(action)


def test_bad_arguments_are_refused():
    with pytest.raises(SafelyError, match="slots must be a whole number from 1"):
        gym.make("Safely/CrowdFlat-v0", slots=0)
    flat = gym.make("Safely/CrowdFlat-v0"), FlatWrapper(gym.make("Safely/Crowd-v0"))
    for env in (*flat, gym.make("Pendulum-v1")):
        with pytest.raises(SafelyError, match="not flat yet"):
            FlatWrapper(env)
