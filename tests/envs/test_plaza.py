from itertools import pairwise

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats
from small_worlds import built_in

from safely_gym import Beliefs, KalmanFilter, SafelyError, load_world
from safely_gym.envs.crowds.people import FRAMES
from safely_gym.registry import make_env
from safely_gym.resources import WORLDS_FOLDER

DT, CIRCLE = 0.25, 6 * np.sqrt(2)
STILL = np.zeros(2), []


def plaza(**options):
    return gym.make("Safely/Plaza-v0", **options).unwrapped


def people_of(env):
    simulation = env._simulation
    return simulation.frames[0, simulation.state.steps[0] % FRAMES].copy()


def record(env, seed, steps=200, act=lambda observation: STILL, **options):
    """Each instant's observation, info and people. It goes on after a collision."""
    observation, info = env.reset(seed=seed, options=options)
    instants = [(observation, info, people_of(env))]
    for _ in range(steps):
        observation, _, _, _, info = env.step(act(observation))
        instants.append((observation, info, people_of(env)))
    return instants


def wander(seed, sensors=4):
    generator = np.random.default_rng(seed)
    return lambda _: (generator.uniform(-1, 1, 2), generator.integers(0, 21, sensors))


def point(array):
    return complex(*array[:2])


def test_the_world_is_complete_without_an_environment():
    world = load_world("Plaza", sensors=2)
    obstacles = world.obstacles
    assert (world.sensor.budget, world.safety.risk, world.safety.horizon) == (2, 0.05, 8)
    assert obstacles.radius.tolist() == [0.8] * 20
    assert (obstacles.transition @ [1, 2, 4, 8]).tolist() == [[2, 4, 4, 8]] * 20
    assert (obstacles.noise_input @ [16, 0]).tolist() == [[1, 0, 4, 0]] * 20
    assert len(load_world("Plaza", obstacles=7).obstacles) == 7
    assert np.abs(world.bounds).min() > 6 + world.max_steps * DT


def test_episodes_start_by_the_protocol():
    env, everyone = plaza(), []
    for seed in range(150):
        observation, _ = env.reset(seed=seed)
        ends = np.array([observation["robot"], observation["goal"]])
        assert np.abs(ends).max() <= 6 and np.linalg.norm(ends[0] - ends[1]) >= 8
        everyone.append(people := people_of(env))
        for i, person in enumerate(people):
            taken = np.concatenate([ends @ [1, 1j], people["position"][:i], people["goal"][:i]])
            radii = np.concatenate([[0.3, 0.3], people["radius"][:i], people["radius"][:i]])
            assert np.all(abs(taken - person["position"]) - radii - person["radius"] >= 0.25)
    people = np.concatenate(everyone)
    for name, low, high in (
        ("radius", 0.3, 0.5),
        ("top_speed", 0.5, 1.5),
        ("neighbour_range", 5, 10),
    ):
        assert stats.kstest(people[name], "uniform", (low, high - low)).pvalue > 0.001
    assert np.all(people["goal"] == -people["position"]) and not people["velocity"].any()
    assert np.abs(abs(people["position"] - (1 + 1j)) - CIRCLE).max() <= np.sqrt(2)
    assert abs(people["position"].mean() - (1 + 1j)) < 0.4


def test_goals_change_every_five_seconds_and_those_who_arrive_are_replaced():
    env, changes, replaced = plaza(), [], 0
    for seed in range(8):
        instants = record(env, seed)
        for step, ((seen, _, before), (_, _, after)) in enumerate(pairwise(instants)):
            is_new = after["first_step"] == step + 1
            changed = (after["goal"] != before["goal"])[~is_new]
            if step and step % 20 == 0:
                changes.extend(changed)
                moved = after[~is_new][changed]
                assert np.all(abs(abs(moved["goal"]) - CIRCLE) <= moved["top_speed"] / np.sqrt(2))
            else:
                assert not changed.any()
                assert np.all(
                    is_new == (abs(before["goal"] - before["position"]) < before["radius"])
                )
            places = (after["position"] - DT * after["velocity"])[is_new]
            assert np.all(abs(places - point(seen["robot"])) >= after["radius"][is_new] + 0.55)
            assert np.all(abs(after["velocity"]) <= after["top_speed"] + 1e-9)
            replaced += is_new.sum()
    assert replaced > 50 and stats.binomtest(int(sum(changes)), len(changes)).pvalue > 0.001


def test_nobody_appears_on_top_of_a_robot_that_stands_where_people_start():
    env, near = plaza(), 0
    for seed in range(25):
        for step, (_, _, people) in enumerate(record(env, seed, start=[7, 7], goal=[0, 0])):
            new = people[people["first_step"] == step]
            gaps = abs(new["position"] - DT * new["velocity"] - (7 + 7j)) - new["radius"] - 0.3
            assert np.all(gaps >= 0.25)
            near += np.sum(gaps < 1.5) if step else 0
    assert near > 5


@pytest.mark.parametrize("sees_robot", [False, True])
def test_orca_people_move_as_in_the_authors_library(sees_robot):
    pyrvo = pytest.importorskip("pyrvo")
    instants = record(plaza(people_see_robot=sees_robot), 0, 80, wander(0), start=[0, 0])
    errors, robot_velocity = [], np.zeros(2)
    for step, ((seen, _, before), (next_seen, _, after)) in enumerate(pairwise(instants)):
        before = np.where(after["first_step"] > step, after, before)
        before["velocity"][after["first_step"] > step] = 0
        simulator = pyrvo.RVOSimulator()
        simulator.set_time_step(DT)
        for i, (person, later) in enumerate(zip(before, after, strict=True)):
            at, velocity = later["position"] - DT * later["velocity"], person["velocity"]
            wanted = (later["goal"] - at) / max(abs(later["goal"] - at), 1)
            settings = person["neighbour_range"], 30, 5, 5, person["radius"] + 0.16
            simulator.add_agent(
                (at.real, at.imag), *settings, person["top_speed"], (velocity.real, velocity.imag)
            )
            simulator.set_agent_pref_velocity(i, (wanted.real, wanted.imag))
        if sees_robot:
            simulator.add_agent(tuple(seen["robot"]), 10, 30, 5, 5, 0.46, 1, tuple(robot_velocity))
        simulator.do_step()
        found = [complex(v.x, v.y) for v in map(simulator.get_agent_velocity, range(20))]
        errors.extend(abs(found - after["velocity"]))
        robot_velocity = (next_seen["robot"] - seen["robot"]) / DT
    # The library computes in single precision, which shows where two edges are nearly parallel.
    assert np.quantile(errors, 0.99) < 1e-4 and max(errors) < 0.01


def test_social_force_people_follow_the_formula():
    instants = record(plaza(crowd="social-force"), 0, 18)
    for (_, _, before), (_, _, after) in pairwise(instants):
        to_goal = before["goal"] - before["position"]
        pull = before["top_speed"] * to_goal / abs(to_goal) - before["velocity"]
        apart = before["position"][:, None] - before["position"]
        distance = abs(apart) + 1e3 * np.eye(20)
        push = (
            2 * np.exp(before["radius"][:, None] + before["radius"] - distance) * apart / distance
        )
        velocity = before["velocity"] + DT * (pull + push.sum(axis=1))
        velocity *= np.minimum(before["top_speed"] / abs(velocity), 1)
        assert np.allclose(after["velocity"], velocity, atol=1e-12)
        assert np.allclose(after["position"], before["position"] + DT * velocity, atol=1e-12)


@pytest.mark.parametrize("crowd", ["orca", "social-force"])
def test_people_who_see_the_robot_walk_into_it_less(crowd):
    contacts = []
    for sees_robot in False, True:
        env = plaza(crowd=crowd, people_see_robot=sees_robot)
        episodes = (record(env, seed, 80, start=[0, 0]) for seed in range(6))
        contacts.append(sum(info["collision"] for each in episodes for _, info, _ in each))
    assert contacts[1] < contacts[0] / 3


def test_contact_counts_between_samples_at_each_persons_own_radius():
    env, shares, contacts = plaza(), np.linspace(0, 1, 201)[:, None], 0
    for seed in range(4):
        observation, _ = env.reset(seed=seed, options={"start": [0, 0]})
        act = wander(seed)
        for _ in range(150):
            before = point(observation["robot"])
            observation, _, _, _, info = env.step(act(observation))
            people, after = people_of(env), point(observation["robot"])
            ways = people["position"] - shares * DT * people["velocity"]
            gap = (abs(ways - after + shares * (after - before)) - people["radius"] - 0.3).min()
            assert env.clearance == pytest.approx(gap, abs=2e-3)
            assert info["collision"] == (env.clearance <= 0)
            contacts += info["collision"]
    assert contacts > 20


def test_the_robot_learns_only_of_comings_and_goings_and_what_it_measures():
    env, rests = plaza(), 0
    kalman = KalmanFilter(env.world)
    for seed in range(6):
        chosen = np.random.default_rng(seed).integers(0, 21, (200, 4))
        actions = iter(chosen)
        instants = record(
            env, seed, 200, lambda _, rest=actions: ([0, 0], next(rest)), start=[6, 0]
        )
        for step, ((old, _, _), (new, info, people)) in enumerate(pairwise(instants)):
            in_range = abs(people["position"] - 6) - people["radius"] - 0.3 <= 5
            was_present = old["obstacle_present"] > 0
            is_resting = was_present & (people["first_step"] == step + 1)
            present = in_range & ~is_resting
            assert np.array_equal(new["obstacle_present"], present)
            stays = present & was_present
            assert np.array_equal(info["measured"], stays & np.isin(range(20), chosen[step]))
            beliefs = kalman.predict(Beliefs.from_observation(old))
            for o in np.flatnonzero(info["measured"]):
                beliefs = kalman.update(beliefs, o, info["obstacle_positions"][o])
            mean, covariance = beliefs.mean, beliefs.covariance
            mean[~stays], covariance[~stays] = 0, 0
            mean[present & ~stays, :2] = info["obstacle_positions"][present & ~stays]
            covariance[present & ~stays] = np.diag([0, 0, 0.5, 0.5])
            assert np.allclose(new["obstacle_mean"], mean, atol=1e-9)
            assert np.allclose(new["obstacle_covariance"], covariance, atol=1e-9)
            rests += np.sum(in_range & is_resting)
    assert rests > 0


def test_two_readings_in_a_row_give_the_true_velocity():
    instants = record(plaza(sensors=20), 0, 60, lambda _: ([0, 0], range(20)), start=[0, 0])
    observation, info, people = instants[-1]
    velocities = observation["obstacle_mean"][:, 2:] @ [1, 1j]
    assert info["measured"].sum() > 3
    assert abs(velocities - people["velocity"])[info["measured"]].max() < 0.02


def test_intrusion_is_being_near_where_someone_in_range_will_be_within_five_steps():
    env, found = plaza(), []
    for seed in range(5):
        instants = record(env, seed, 120, wander(seed), start=[0, 0])
        for step, (observation, info, people) in enumerate(instants[:-5]):
            robot = point(observation["robot"])
            ahead = np.array([later for _, _, later in instants[step + 1 : step + 6]])
            near = (abs(ahead["position"] - robot) < 0.6) & (ahead["first_step"] <= step)
            in_range = abs(people["position"] - robot) - people["radius"] - 0.3 <= 5
            assert info["intrusion"] == (near & in_range).any()
            found.append(info["intrusion"])
    assert 0.05 < np.mean(found) < 0.95


@pytest.mark.parametrize("crowd", ["orca", "social-force"])
def test_a_vector_row_is_the_single_environment_also_when_people_see_the_robot(crowd):
    options = {"crowd": crowd, "people_see_robot": True, "obstacles": 9}
    vector, single = gym.make_vec("Safely/Plaza-v0", 3, **options), plaza(**options)
    vector.reset(seed=0), single.reset(seed=2)
    for _ in range(45):
        infos = vector.step((np.full((3, 2), 0.1), np.zeros((3, 4), int)))[4]
        _, _, ended, _, info = single.step(([0.1, 0.1], [0]))
        assert np.array_equal(infos["obstacle_positions"][2], info["obstacle_positions"])
        assert infos["intrusion"][2] == info["intrusion"] and not ended


@pytest.mark.parametrize("count", [0, 1, 100])
def test_any_number_of_people_up_to_the_limit(count):
    instants = record(plaza(obstacles=count), 0, 25)
    assert instants[-1][1]["obstacle_positions"].shape == (count, 2)
    assert np.isfinite(instants[-1][1]["obstacle_positions"]).all()


def test_a_copy_of_the_world_file_has_people_too(tmp_path):
    (path := tmp_path / "square.toml").write_text((WORLDS_FOLDER / "Plaza.toml").read_text())
    copied, original = make_env(path, crowd="social-force"), plaza(crowd="social-force")
    positions = [record(env.unwrapped, 3, 5)[-1][2]["position"] for env in (copied, original)]
    assert np.array_equal(*positions)


WALLED = built_in("Plaza") | {"wall": [{"points": [[-3, 1], [3, 1], [3, -2]]}]}


@pytest.mark.parametrize("crowd", ["orca", "social-force"])
def test_people_keep_off_walls(crowd, monkeypatch):
    monkeypatch.setattr("safely_gym.envs.crowds.plaza._check_fit", lambda world: None)
    env = plaza(world=WALLED, crowd=crowd)
    people = np.concatenate([each for _, _, each in record(env, 0, start=[-6, 6], goal=[6, 6])])
    places = np.column_stack([people["position"].real, people["position"].imag])
    assert 0.05 - 1e-9 < (env.world.walls.distance(places) - people["radius"]).min() < 0.1


def changed(table, **values):
    world = built_in("Plaza")
    return {"world": world | {table: world[table] | values}}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"crowd": "social_force"}, "Did you mean 'social-force'"),
        ({"crowd": ["orca"]}, "crowd"),
        ({"people_see_robot": "yes"}, "true or false"),
        ({"world": WALLED}, "no walls"),
        ({"obstacles": 101}, "room for 100 people"),
        ({"world": "Cube", "crowd": "orca"}, "only for a world with simulated people"),
        (changed("people", radius=0.3), "must exceed the robot's 0.3"),
        ({"world": built_in("Plaza") | {"bounds": [[-5, 5], [-5, 5]]}}, "bounds must reach"),
        ({"world": built_in("Cube") | {"people": built_in("Plaza")["people"]}}, "people needs"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(SafelyError, match=message):
        plaza(**options)
