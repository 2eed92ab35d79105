import copy
import itertools
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from small_worlds import plain_world

from safely_gym import SafelyError

IDS = [name for name in gym.registry if name.startswith("Safely/") and "Flat" not in name]
pytestmark = pytest.mark.parametrize("name", IDS)


def roll(env, steps=12, seed=0):
    """What `steps` random actions return."""
    env.action_space.seed(seed)
    return [env.step(env.action_space.sample()) for _ in range(steps)]


def same(first, second):
    return data_equivalence(first, second, exact=True)


def test_gymnasiums_checker_only_advises_to_normalise(name):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        check_env(gym.make(name).unwrapped)
    assert [str(each.message) for each in caught if "normalized" not in str(each.message)] == []


def test_info_has_the_same_keys_and_types_throughout_and_no_array_is_shared(name):
    env = gym.make(name)
    returns = [env.reset(seed=0), *((step[0], step[4]) for step in roll(env, 3))]
    types = {key: type(value) for key, value in returns[0][1].items()}
    flags = dict.fromkeys(("is_success", "collision", "out_of_bounds"), bool)
    wanted = flags | {"cost": float, "measured": np.ndarray, "obstacle_positions": np.ndarray}
    assert wanted.items() <= types.items()
    for observation, info in returns:
        assert observation in env.observation_space
        assert {key: type(value) for key, value in info.items()} == types
    values = [value for pair in returns for part in pair for value in part.values()]
    arrays = [value for value in values if isinstance(value, np.ndarray)]
    assert not any(np.shares_memory(*pair) for pair in itertools.combinations(arrays, 2))


def test_a_seed_repeats_bit_for_bit_whatever_is_done_to_the_returns(name):
    env, other = gym.make(name), gym.make(name)
    first = env.reset(seed=5), roll(env)
    other.reset(seed=6)
    assert not same(roll(other), first[1])
    for part in other.reset(seed=5):
        for value in part.values():
            if isinstance(value, np.ndarray):
                value.fill(1)
    assert same(roll(other), first[1])
    assert same((env.reset(seed=5), roll(env)), first)


def test_obstacles_move_alike_whatever_the_agent_does(name):
    env, truths = gym.make(name), []
    for actions in (1, 2):
        env.reset(seed=0)
        truths.append([step[4]["obstacle_positions"] for step in roll(env, seed=actions)])
    assert np.array_equal(*truths)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_identically_also_after_rendering(name, duplicate):
    env = gym.make(name, render_mode="rgb_array")
    env.reset(seed=0)
    roll(env, 3)
    env.render()
    twin = duplicate(env)
    assert same(roll(twin), roll(env)) and np.array_equal(twin.render(), env.render())
    assert same(twin.reset(), env.reset())


def test_a_bad_action_says_what_was_expected_and_changes_nothing(name):
    env, twin = gym.make(name, sensors=2), gym.make(name, sensors=2)
    env.reset(seed=0), twin.reset(seed=0)
    still, count = np.zeros(env.action_space[0].shape), len(env.unwrapped.world.obstacles)
    control_fault, sensor_fault = f"control of {len(still)} finite numbers", f"from 0 to {count}"
    for action, message in [
        ((still * np.nan, [0]), control_fault),
        ((still + np.inf, [0]), control_fault),
        ((still[1:], [0]), control_fault),
        ((still[None], [0]), control_fault),
        (([0, [0]], [0]), control_fault),
        ((["0"] * len(still), [0]), control_fault),
        ((still, [0, 1, 2]), "at most 2 sensors"),
        ((still, [count + 1]), sensor_fault),
        ((still, [-1]), sensor_fault),
        ((still, [0.5]), sensor_fault),
        ((still, np.array([True, False])), sensor_fault),
        ((still, None), "array, list or set"),
        (still, r"\(control, sensors\)"),
    ]:
        with pytest.raises(SafelyError, match=f"Expected.*{message}"):
            env.step(action)
    assert same(roll(env), roll(twin))


def test_the_common_options(name):
    world = plain_world({"start": [0, 3]})
    env = gym.make(f"safely_gym:{name}", world=world, sensors=3, risk=0.2)
    observation, _ = env.reset(seed=0)
    assert env.action_space[1].nvec.tolist() == [2, 2, 2]
    assert env.unwrapped.world.safety.risk == 0.2
    assert observation["obstacle_mean"].tolist() == [[0, 3]]
    with pytest.raises(SafelyError, match="Did you mean 'sensors'"):
        gym.make(name, sensor=2)
    with pytest.raises(SafelyError, match="Did you mean 'goal'"):
        env.reset(options={"gaol": [0, 0]})
