import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from small_worlds import built_in, plain_world, shifted

from safely_gym import SafelyError


def started(world, **options):
    env = gym.make("Safely/Cube-v0", world=world, **options)
    env.reset(seed=0)
    return env


@pytest.mark.parametrize(
    ("obstacle", "control", "clearance"),
    [
        ({"start": [-2, 0.2]}, [8, 0], -0.05),  # the robot jumps over it
        ({"start": [-4, 2], "drift": [0, -8]}, [0, 0], -0.25),  # it jumps over the robot
        ({"start": [-2, 0.3]}, [8, 0], 0.05),
        ({"start": [-3, 0], "drift": [8, 0]}, [8, 0], 0.75),  # one path, at different times
    ],
)
def test_contact_is_judged_along_the_motion(obstacle, control, clearance):
    env = started(plain_world(obstacle))
    _, _, terminated, _, info = env.step((control, []))
    assert env.unwrapped.clearance == pytest.approx(clearance)
    assert terminated == info["collision"] == bool(info["cost"]) == (clearance < 0)


@pytest.mark.parametrize(
    ("controls", "flag", "cost"),
    [
        ([[8, 0], [8, 0]], "is_success", 0),
        ([[0, 0], [-4, 0]], "out_of_bounds", 1),
        ([[0, 0]] * 2, None, 0),
    ],
)
def test_endings(controls, flag, cost):
    env = started(plain_world(max_steps=2))
    assert env.step((controls[0], []))[2:4] == (False, False)
    _, _, terminated, truncated, info = env.step((controls[1], []))
    assert (terminated, truncated, info["cost"]) == (flag is not None, flag is None, cost)
    assert [key for key, value in info.items() if value is True] == [flag] * terminated


def test_a_collision_at_the_goal_is_no_success():
    env = started(plain_world({"start": [4, 0]}))
    env.step(([8, 0], []))
    info = env.step(([8, 0], []))[4]
    assert info["collision"] and not info["is_success"]


def test_the_control_is_clipped_and_the_callers_array_is_not():
    control = np.array([100.0, 2.0])
    assert started(plain_world()).step((control, []))[0]["robot"].tolist() == [1, 1]
    assert control.tolist() == [100, 2]


@pytest.mark.parametrize("sensors", [[1], {1}, (1, 1), [5, 1], np.array([1, 5], dtype=np.int32)])
def test_every_way_to_name_one_obstacle_measures_it_once(sensors):
    found, _, _, _, info = started("Cube", sensors=2).step(([0, 0, 0], sensors))
    assert info["measured"].tolist() == [False, True, False, False, False]
    prior = 0.01 * 0.25**2
    np.testing.assert_allclose(found["obstacle_covariance"][1], np.eye(3) / (1 / prior + 1 / 0.05))


def test_a_measurement_does_not_depend_on_which_others_are_taken():
    alone = started("Cube").step(([0, 0, 0], [3]))[0]
    among = started("Cube", sensors=9).step(([0, 0, 0], range(5)))[0]
    assert np.array_equal(alone["obstacle_mean"][3], among["obstacle_mean"][3])


@pytest.mark.parametrize(("turn", "reach", "seen"), [(1, 9, True), (0, 9, False), (1, 1, False)])
def test_the_view_is_from_the_new_pose(turn, reach, seen):
    world = built_in("Dubins") | {"obstacle": [{"start": [-1.75, 0], "radius": 0.1}]}
    world["sensor"]["range"] = reach
    assert started(world).step(([0, turn], [0]))[4]["measured"].tolist() == [seen]


def test_an_unmeasured_belief_owes_nothing_to_the_truth():
    env, seen = gym.make("Safely/Cube-v0"), []
    for seed in (0, 1):
        env.reset(seed=seed)
        seen.append(env.step(([0, 0, 0], [])))
    np.testing.assert_equal(seen[0][0], seen[1][0])
    assert not np.array_equal(seen[0][4]["obstacle_positions"], seen[1][4]["obstacle_positions"])


def test_a_world_far_from_the_origin_runs_the_same():
    offset = np.array([5e5, -4e6])
    near, far = started(built_in("Dubins")), started(shifted(built_in("Dubins"), offset))
    for step in range(20):
        here, there = (env.step(([0.2, -0.1], [step % 3])) for env in (near, far))
        np.testing.assert_allclose(
            there[0]["obstacle_mean"] - offset, here[0]["obstacle_mean"], atol=1e-6
        )
        assert there[1] == pytest.approx(here[1], abs=1e-6)


def test_reset_options_last_for_one_episode():
    env = gym.make("Safely/Crowd-v0")
    observation, _ = env.reset(options={"start": [1, 2], "goal": [3, 4]})
    assert (observation["robot"].tolist(), observation["goal"].tolist()) == ([1, 2, 0, 0], [3, 4])
    assert env.reset()[0]["goal"].tolist() == [5.5, 0]
    with pytest.raises(SafelyError, match=r"goal .* is outside the bounds"):
        env.reset(options={"goal": [7, 0]})


def test_a_refused_reset_leaves_the_random_numbers_as_they_were():
    env, twin = started("Crowd"), started("Crowd")
    with pytest.raises(SafelyError):
        env.reset(seed=1, options={"goal": [7, 0]})
    np.testing.assert_equal(env.reset(), twin.reset())


def test_the_reward_is_the_documented_sum():
    weights = {"progress": 2, "time": 0.5, "measurement": 0.25, "goal": 7, "crash": 3}
    env = started(plain_world({"start": [0, 3]}), reward=weights)
    assert env.step(([8, 0], [0]))[1] == pytest.approx(2 * 4 - 0.5 - 0.25)
    assert env.step(([8, 0], []))[1] == pytest.approx(2 * 4 - 0.5 + 7)
    env.reset()
    charge = 3 + 2 * (np.hypot(9, 5) - 10) + 19 * (0.5 + 0.25)
    assert env.step(([-4, 0], []))[1] == pytest.approx(2 * -2 - 0.5 - charge)
    for weights, message in [({"tim": 1}, "Did you mean 'time'"), ({"crash": -1}, "at least 0")]:
        with pytest.raises(SafelyError, match=message):
            started("Cube", reward=weights)


WEIGHT = st.sampled_from([0, 0.01, 1, 100])


@given(
    st.fixed_dictionaries(
        dict.fromkeys(["progress", "time", "measurement", "goal", "crash"], WEIGHT)
    ),
    st.lists(st.tuples(st.floats(-4.9, 4.9), st.floats(-4.9, 4.9)), min_size=1, max_size=6),
    st.sampled_from([0.9, 1.0]),
)
def test_crashing_early_never_pays(weights, waypoints, discount):
    """Against any wandering, with a measurement in every step, that stays in the bounds."""
    fast = {"control_bounds": [[-30, 30], [-30, 30]]}
    world = plain_world({"start": [-3.5, 0]}, robot=fast, max_steps=6)

    def total(targets):
        env, position, rewards = started(world, reward=weights), np.array([-4, 0]), []
        for target in [*targets, *[targets[-1]] * 6]:
            observation, reward, terminated, truncated, _ = env.step((2 * (target - position), [0]))
            position, rewards = observation["robot"], [*rewards, reward]
            if terminated or truncated:
                return np.dot(rewards, discount ** np.arange(len(rewards)))
        raise AssertionError("the episode did not end")

    best_crash = max(total([target]) for target in ([4, 0], [-3.5, 0], [5.1, 0], [-5.1, 0]))
    assert best_crash <= total(waypoints) + 1e-9
