import pickle
import tomllib

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from hypothesis import given, settings
from hypothesis import strategies as st
from walkers import REAL, needs_real, recording_of, table

from safely_gym import Beliefs, KalmanFilter, SafelyError
from safely_gym.registry import make_env
from safely_gym.resources import WORLDS_FOLDER
from safely_gym.tracks import read_tracks
from safely_gym.tracks.synthetic import synthetic_crowd

ID = "Safely/Pedestrians-v0"
WAIT = (np.zeros(2), [])
BYSTANDER = [(t, -8 + 0.5 * t, 1.5) for t in range(31)]
AT_ORIGIN = {"start": [0, 0], "goal": [5, 0], "time": 0}


def among(*tracks, **options):
    return gym.make(ID, tracks=recording_of(BYSTANDER, *tracks), **options).unwrapped


def world_file():
    return tomllib.loads((WORLDS_FOLDER / "Pedestrians.toml").read_text())


def people_at(recording, time):
    """Where everyone is, by plain interpolation of each visit."""
    places = []
    for first, last in recording.visits:
        times, path = recording.time[first : last + 1], recording.position[first : last + 1]
        if times[0] - 1e-6 <= time <= times[-1] + 1e-6:
            places.append([np.interp(time, times, axis) for axis in path.T])
    return np.array(sorted(places)).reshape(-1, 2)


def present_positions(observation, info):
    places = info["obstacle_positions"][observation["obstacle_present"] == 1]
    return np.array(sorted(places.tolist())).reshape(-1, 2)


@pytest.fixture(scope="module")
def env():
    return gym.make(ID).unwrapped


def test_the_defaults(env):
    world = env.world
    assert "synthetic" in world.description
    assert (world.dt, world.max_steps, world.robot.goal_tolerance) == (0.2, 200, 0.5)
    assert (world.sensor.budget, world.safety.risk, world.safety.horizon) == (2, 0.05, 12)
    assert world.robot.dynamics.speed_limit == 1.5
    assert np.all(np.abs(world.robot.dynamics.control_bounds) == 2)
    assert np.all(world.obstacles.radius == 0.5) and not world.obstacles.start.any()
    np.testing.assert_allclose(world.sensor.noise, 0.05**2 * np.eye(2))
    np.testing.assert_array_equal(world.sensor.matrix, np.eye(2, 4))


@pytest.mark.filterwarnings("ignore:.*symmetric and normalized")
def test_gymnasium_accepts_it(env):
    check_env(env, skip_render_check=True)


@settings(max_examples=15)
@given(seed=st.integers(0, 999), linger=st.sampled_from([0.2, 0.13, 0.5]))
def test_everyone_is_replayed_and_slots_rest_between_people(seed, linger):
    generator, tracks = np.random.default_rng(seed), []
    for index in range(25):
        times = (generator.integers(30) + np.arange(generator.integers(1, 8))) * linger
        tracks.append(np.column_stack([times, generator.random(len(times)), 0 * times + 9 + index]))
    env, recording = among(*tracks), recording_of(BYSTANDER, *tracks)
    observation, info = env.reset(seed=seed, options=AT_ORIGIN)
    for step in range(60):
        expected = people_at(recording, 0.2 * step)
        np.testing.assert_allclose(present_positions(observation, info), expected, atol=1e-9)
        before, lanes = observation["obstacle_present"] == 1, info["obstacle_positions"][:, 1]
        observation, *_, info = env.step((np.zeros(2), [step % len(before)]))
        empty = observation["obstacle_present"] == 0
        assert np.all((info["obstacle_positions"][:, 1] == lanes)[before & ~empty])
        for array in (observation["obstacle_mean"], observation["obstacle_covariance"]):
            assert not array[empty].any()
        assert not info["measured"][empty | ~before].any()


def test_a_newcomer_is_announced_with_the_stated_noise():
    env, errors = among([(0.3, 0, 3), (1.3, 1, 3.5)]), []
    for seed in range(600):
        env.reset(seed=seed, options=AT_ORIGIN)
        known = env.step(WAIT)[0]["obstacle_present"]
        observation = env.step((np.zeros(2), [0, 1]))[0]
        (slot,) = np.flatnonzero(observation["obstacle_present"] - known)
        errors.append(observation["obstacle_mean"][slot] - [0.1, 3.05, 1, 0.5])
    deviations = np.array([0.05, 0.05, 0.3, 0.3])
    np.testing.assert_allclose(observation["obstacle_covariance"][slot], np.diag(deviations**2))
    scaled = np.array(errors) / deviations
    np.testing.assert_allclose(scaled.T @ scaled / len(scaled), np.eye(4), atol=0.16)


def test_an_unmeasured_belief_is_only_predicted():
    env = among([(0, 3, 3), (1, 4, 3), (2, 4, 4)])
    beliefs = Beliefs.from_observation(env.reset(seed=0, options=AT_ORIGIN)[0])
    for _ in range(9):
        beliefs, observation = KalmanFilter(env.world).predict(beliefs), env.step(WAIT)[0]
    np.testing.assert_allclose(observation["obstacle_mean"], beliefs.mean)
    np.testing.assert_allclose(observation["obstacle_covariance"], beliefs.covariance)


def test_nothing_of_the_future_reaches_the_observation():
    past = [[(0, k, 3), (1, k + 1, 3)] for k in range(4)]
    one = among(*([*track, (2 + k / 4, k, 4)] for k, track in enumerate(past)))
    other = among(*([*track, (3 - k / 4, k + 2, 2)] for k, track in enumerate(past[::-1])))
    for seed in range(3):
        seen = [[env.reset(seed=seed, options=AT_ORIGIN)[0]] for env in (one, other)]
        for env, observations in zip((one, other), seen, strict=True):
            observations += [env.step((np.zeros(2), [0, 3]))[0] for _ in range(5)]
        for a, b in zip(*seen, strict=True):
            assert all(np.allclose(a[key], b[key], rtol=0, atol=1e-9) for key in a)
    assert not np.allclose(*(env.step(WAIT)[4]["obstacle_positions"] for env in (one, other)))


def test_a_seed_gives_one_episode_whatever_the_agent_does(env):
    runs = []
    for control, sensors in (([0, 0], []), ([0.1, -0.1], [0, 1])):
        env.reset(seed=4)
        steps = [env.step((np.array(control), sensors)) for _ in range(40)]
        runs.append([(s[4]["obstacle_positions"], s[0]["obstacle_mean"][2:]) for s in steps])
    assert data_equivalence(*runs, exact=True)


def test_a_pickled_copy_goes_on_alike(env):
    env.reset(seed=1)
    env.step(WAIT)
    copy = pickle.loads(pickle.dumps(env))
    for _ in range(30):
        assert data_equivalence(env.step(WAIT), copy.step(WAIT), exact=True)


@pytest.mark.parametrize(
    ("track", "step", "sudden"),
    [
        ([(1, 0.3, 0), (2, 0.3, 0)], 5, True),  # appears on top of the robot
        ([(1, 1.2, 0), (2, 0.2, 0)], 9, True),
        ([(1, 1.4, 0), (2.4, 0, 0)], 10, False),  # a whole second after appearing
        ([(0, -10.8, 0.45), (2, 5.2, 0.45)], 7, False),  # passes between two instants
    ],
)
def test_collisions_and_which_are_sudden(track, step, sudden):
    env = among(track)
    assert env.reset(seed=0, options=AT_ORIGIN)[1]["sudden_collision"] is False
    assert not any(env.step(WAIT)[2] for _ in range(step - 1))
    _, reward, terminated, _, info = env.step(WAIT)
    assert terminated and info["collision"] and info["cost"] == 1 and reward < -10
    assert info["sudden_collision"] is sudden


def test_someone_who_appears_where_the_robot_was_is_not_hit():
    env = among([(0.2, -0.3, 0), (1.2, -1.3, 0)])
    env.reset(seed=0, options=AT_ORIGIN | {"start": [0, 0, 1.5, 0]})
    assert not env.step(WAIT)[2]
    assert env.clearance == pytest.approx(0.1)


def check_starts(env, recording, episodes):
    """Returns how far each crossing goes along x and along y."""
    spans = []
    for seed in range(episodes):
        observation, info = env.reset(seed=seed)
        people, start = present_positions(observation, info), observation["robot"][:2]
        np.testing.assert_allclose(people, people_at(recording, env.recording_time), atol=1e-9)
        assert len(people) >= 5 and np.linalg.norm(people - start, axis=1).min() > 2
        for end in (start, observation["goal"]):
            assert np.all((env.world.bounds[:, 0] < end) & (end < env.world.bounds[:, 1]))
        spans.append(observation["goal"] - start)
    assert np.linalg.norm(spans, axis=1).min() > 4.99
    return np.array(spans)


def test_crossings_start_in_company_and_go_both_ways_along_and_across(env):
    spans = check_starts(env, synthetic_crowd(), 100)
    assert np.abs(spans).min(axis=1).max() < 1
    assert min((spans > 4).sum(axis=0).min(), (spans < -4).sum(axis=0).min()) > 12


@needs_real
@pytest.mark.parametrize(
    "name",
    [
        "students003.txt",
        "hotel_obsmat.txt",
        "traj_UNI_CORR_500_01.txt",
        "intersection_10_traj_ped_filtered.csv",
    ],
)
def test_real_scenes_start_by_the_same_rules(name):
    recording = read_tracks(REAL / name, 25)
    check_starts(gym.make(ID, tracks=recording).unwrapped, recording, 25)


def test_a_lone_walker_and_a_late_clock_still_give_episodes():
    days = [[(day + t, 5e5 + t, 6e6) for t in range(4)] for day in (1.7e9, 1.7e9 + 86400)]
    env = gym.make(ID, tracks=recording_of(*days)).unwrapped
    assert all(env.reset(seed=seed)[0]["obstacle_present"].sum() == 1 for seed in range(20))


def test_reset_options_repeat_a_drawn_crossing(env):
    drawn, info = env.reset(seed=3)
    options = {"start": drawn["robot"], "goal": drawn["goal"], "time": env.recording_time}
    again, info_again = env.reset(seed=9, options=options)
    assert np.all(again["robot"] == drawn["robot"]) and np.all(again["goal"] == drawn["goal"])
    np.testing.assert_allclose(present_positions(again, info_again), present_positions(drawn, info))
    assert env.reset(options={"goal": [1, 2]})[0]["goal"].tolist() == [1, 2]


@pytest.mark.parametrize("options", [{"time": 1e4}, {"start": [99, 0]}, {"tim": 1}])
def test_bad_reset_options_are_named(env, options):
    with pytest.raises(SafelyError, match=next(iter(options))):
        env.reset(options=options)


@pytest.mark.parametrize("options", [{"fps": 25}, {"obstacles": 3}, {"tracks": 3}, {"model": 3}])
def test_bad_options_are_named(options):
    with pytest.raises(SafelyError, match=next(iter(options))):
        gym.make(ID, **options)


def test_a_batch_repeats_single_episodes_and_restarts_alone(env):
    vector = gym.make_vec(ID, 3)
    vector.reset(seed=5)
    env.reset(seed=7)
    actions = np.zeros((3, 2)), np.tile([0, 1], (3, 1))
    for _ in range(3):
        batch, single = vector.step(actions)[0], env.step((np.zeros(2), [0, 1]))[0]
        assert data_equivalence({key: value[2] for key, value in batch.items()}, single, exact=True)
    goals = set()
    for _ in range(450):
        batch, *_, infos = vector.step(actions)
        goals.add(tuple(batch["goal"][0]))
        assert np.all(infos["sudden_collision"] <= infos["collision"])
    assert len(goals) > 2


def test_a_world_file_sets_the_step_the_person_and_the_robot():
    values = world_file() | {"dt": 0.1}
    values["obstacle"][0] |= {"radius": 0.3, "noise": 0.4}
    values["robot"] = {
        "model": "dubins",
        "start": [0, 0, 0],
        "goal": [1, 1],
        "control_bounds": [[0, 1], [-1, 1]],
    }
    env = gym.make(ID, world=values, sensors=3, risk=0.2).unwrapped
    people, observation = env.world.obstacles, env.reset(seed=2)[0]
    assert (people.radius[-1], people.noise[-1, 1, 1], people.transition[-1, 0, 2]) == (
        0.3,
        0.4,
        0.1,
    )
    assert (env.world.sensor.budget, env.world.safety.risk) == (3, 0.2)
    x, y = observation["goal"] - observation["robot"][:2]
    assert observation["robot"][2] == pytest.approx(np.arctan2(y, x))


def test_an_ordinary_world_keeps_its_obstacles_unless_a_recording_is_given(tmp_path):
    assert len(gym.make(ID, world="Dubins").unwrapped.world.obstacles) == 3
    (tmp_path / "plaza.txt").write_text(table())
    env = make_env(WORLDS_FOLDER / "Dubins.toml", tracks=tmp_path / "plaza.txt", fps=25)
    assert env.reset(seed=0)[0]["obstacle_mean"].shape == (8, 4)
    assert env.unwrapped.world.description.startswith("plaza.txt: 8 people")
    with pytest.raises(SafelyError, match="2-D"):
        gym.make(ID, world="Cube", tracks=synthetic_crowd())


def test_intrusion_is_being_near_where_someone_present_will_be_within_five_steps(env):
    recording, found = synthetic_crowd(), []
    for seed in range(6):
        observation, info = env.reset(seed=seed)
        for _ in range(40):
            robot, now, expected = observation["robot"], env.recording_time, False
            for first, last in recording.visits:
                times, path = recording.time[first : last + 1], recording.position[first : last + 1]
                if times[0] - 1e-6 <= now <= times[-1]:
                    ahead = now + 0.2 * np.arange(1, 6)
                    x, y = (np.interp(ahead[ahead <= times[-1] + 1e-6], times, a) for a in path.T)
                    expected |= np.any(np.hypot(x - robot[0], y - robot[1]) < 0.6)
            assert info["intrusion"] == expected
            found.append(expected)
            observation, *_, info = env.step((observation["goal"] - robot[:2] - 2 * robot[2:], []))
    assert 0.02 < np.mean(found) < 0.9
