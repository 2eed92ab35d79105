import pickle
import shutil
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import shapely
from small_worlds import built_in

from safely_gym import SafelyError, load_world
from safely_gym.agents.learned import LearnedAgent
from safely_gym.envs.crowds import floor_plan
from safely_gym.envs.flat_view import FlatView
from safely_gym.model.observed_walls import observed_walls, walls_from_array
from safely_gym.model.view import in_view

OFFICE = Path(__file__).parents[2] / "examples" / "office" / "map.yaml"
STAND = ([0, 0], [])
# Two rooms and one door of 1 m.
ONE_DOOR = built_in("Indoor") | {
    "bounds": [[0, 12], [0, 6]],
    "wall": [
        {"points": [[6, 2.5], [6, 0], [0, 0], [0, 6], [12, 6], [12, 0], [6, 0]]},
        {"points": [[6, 3.5], [6, 6]]},
    ],
}
ONE_DOOR["robot"] = ONE_DOOR["robot"] | {"goal": [10, 3]}


def indoor(**options):
    return gym.make("Safely/Indoor-v0", **options).unwrapped


def watch(env, seed, steps, **ends):
    """Everyone's positions (steps, N, 2) while the robot stands still."""
    env.reset(seed=seed, options=ends)
    positions = []
    for _ in range(steps):
        _, _, terminated, _, info = env.step(STAND)
        assert not terminated
        positions.append(info["obstacle_positions"])
    return np.array(positions)


def floor(bounds, walls, radius):
    """The parts of the floor where a disc's centre may be, by Shapely."""
    lines = shapely.MultiLineString(walls.segments.reshape(-1, 2, 2).tolist())
    solid = shapely.union_all([lines.buffer(radius), *map(shapely.Polygon, walls.polygons)])
    return shapely.get_parts(shapely.box(*np.transpose(bounds).ravel()) - solid)


@pytest.mark.parametrize("size", [(20, 14), floor_plan.SMALLEST, floor_plan.LARGEST])
def test_a_disc_of_almost_a_metre_reaches_all_of_every_plan(size):
    bounds = np.column_stack([(0, 0), size]) - 3.0
    tables = 0
    for seed in range(25):
        walls = walls_from_array(floor_plan.draw_floor_plan(bounds, np.random.default_rng(seed)))
        assert len(floor(bounds, walls, 0.49)) == 1
        assert len(floor(bounds, walls, 0.71)) > 2  # the rooms are apart, but for their doors
        assert all(shapely.Polygon(each).area <= 1.8**2 for each in walls.polygons)
        tables += len(walls.polygons)
    assert tables > 10


@pytest.mark.parametrize("options", [{}, {"map": OFFICE}])
def test_start_and_goal_are_far_apart_connected_and_clear(options):
    env = indoor(**options)
    for seed in range(15):
        observation, info = env.reset(seed=seed)
        ends = np.array([observation["robot"][:2], observation["goal"]])
        [part] = [
            each
            for each in floor(env.world.bounds, env.walls, 0.34)
            if each.contains(shapely.Point(ends[0]))
        ]
        assert part.contains(shapely.MultiPoint([ends[1], *info["obstacle_positions"]]))
        assert np.linalg.norm(ends[0] - ends[1]) > 4
        assert np.linalg.norm(info["obstacle_positions"][:, None] - ends, axis=2).min() >= 2
        assert env.walls.distance(ends).min() >= 0.5


@pytest.mark.parametrize("options", [{}, {"map": OFFICE}])
def test_people_walk_and_pause_and_keep_off_walls(options):
    env = indoor(**options)
    for seed in range(3):
        positions = watch(env, seed, 300)
        speeds = np.linalg.norm(np.diff(positions, axis=0), axis=2) / env.world.dt
        assert speeds.max() <= 1.4 + 1e-9
        assert np.mean(speeds > 0.7) > 0.3
        assert 0.03 < np.mean(speeds < 0.01) < 0.4
        assert min(env.walls.path_distance(path) for path in positions.swapaxes(0, 1)) > 0.2
        assert np.linalg.norm(np.ptp(positions, axis=0), axis=1).min() > 3


def test_a_crowd_keeps_passing_through_one_door():
    positions = watch(indoor(world=ONE_DOOR, obstacles=16), 0, 600, start=[0.6, 0.6])
    crossings = np.diff(positions[..., 0] > 6, axis=0)
    assert all(part.sum() >= 5 for part in np.array_split(crossings, 4))


@pytest.mark.parametrize("start", [[6, 3], [5.6, 2.8]])
def test_a_robot_that_stands_in_a_door_is_neither_hit_nor_besieged(start):
    positions = watch(indoor(world=ONE_DOOR, obstacles=12), 0, 500, start=start)
    is_near = np.linalg.norm(positions - start, axis=2) < 0.6
    assert is_near.any()
    assert not np.lib.stride_tricks.sliding_window_view(is_near, 75, axis=0).all(axis=2).any()


def test_people_who_do_not_see_the_robot_walk_into_it():
    env = indoor(world=ONE_DOOR, people_see_robot=False)
    env.reset(seed=0, options={"start": [6, 3]})
    info = next(info for *_, info in (env.step(STAND) for _ in range(300)) if info["collision"])
    assert not info["wall_collision"]


@pytest.mark.parametrize("occlusion", [True, False])
def test_people_are_known_from_first_sight_until_two_seconds_after_the_last(occlusion):
    env = indoor(obstacles=20, sensors=20, occlusion=occlusion)
    errors = []
    remembered = 0
    for seed in range(3):
        observation, info = env.reset(seed=seed)
        radius = env._simulation.state.radius[0]
        world = replace(env.world, obstacles=replace(env.world.obstacles, radius=radius))
        last_seen = np.full(20, -99)
        was_present = np.zeros(20, dtype=bool)
        for step in range(200):
            truth = info["obstacle_positions"]
            seen = in_view(world, observation["robot"], truth, env.walls)
            seen &= np.linalg.norm(truth - observation["robot"][:2], axis=1) <= 7.55 + radius
            last_seen[seen] = step
            present = observation["obstacle_present"] > 0
            assert np.array_equal(present, step - last_seen <= 10)
            assert np.array_equal(info["measured"], seen & was_present)
            assert not observation["obstacle_mean"][~present].any()
            errors.extend((observation["obstacle_mean"][:, :2] - truth)[present & ~was_present])
            remembered += np.sum(present & ~seen)
            was_present = present
            observation, _, _, _, info = env.step(([0, 0], range(20)))
    assert remembered > 100
    assert np.std(errors) == pytest.approx(0.03, rel=0.2)


def test_each_episode_has_walls_of_its_own_which_are_observed_and_felt():
    env = indoor(obstacles=0)
    assert env.world.walls is None and env.world.walls_vary
    first, _ = env.reset(seed=0)
    walls = observed_walls(env.world, first)
    assert np.array_equal(walls.segments, first["walls"][: len(walls)])
    assert walls.contains(walls.polygons[0].mean(axis=0))
    for _ in range(200):
        observation, _, terminated, _, info = env.step(([1, 0], []))
        assert observed_walls(env.world, observation) is walls
        if terminated:
            break
    assert info["wall_collision"] and walls.distance(observation["robot"][:2]) <= 0.2
    assert not np.array_equal(env.reset(seed=1)[0]["walls"], first["walls"])
    assert np.array_equal(env.reset(seed=0)[0]["walls"], first["walls"])


def test_a_map_is_the_worlds_and_is_not_observed():
    env = indoor(map=OFFICE)
    observation, _ = env.reset(seed=0)
    assert not env.world.walls_vary and "walls" not in observation
    assert observed_walls(env.world, observation) is env.walls is env.world.walls
    assert observation in env.observation_space


def test_the_step_limit_grows_with_the_map(tmp_path):
    shutil.copytree(OFFICE.parent, tmp_path, dirs_exist_ok=True)
    lines = [each for each in OFFICE.read_text().splitlines() if "resolution" not in each]
    (tmp_path / "large.yaml").write_text("\n".join([*lines, "resolution: 0.5"]))
    assert load_world("Indoor", map=OFFICE).max_steps == 600
    assert load_world("Indoor", map=tmp_path / "large.yaml").max_steps > 1200


@pytest.mark.parametrize("options", [{}, {"map": OFFICE}])
def test_vector_rows_and_pickles_go_on_like_the_single_environment(options):
    single = indoor(**options)
    vector = gym.make_vec("Safely/Indoor-v0", 3, **options)
    single.reset(seed=6)
    vector.reset(seed=4)
    for step in range(40):
        if step == 20:
            single = pickle.loads(pickle.dumps(single))
            vector = pickle.loads(pickle.dumps(vector))
        sensors = [step % 10, 3]
        observation, reward, *_ = single.step(([0, 1], sensors))
        rows, rewards, *_ = vector.step(([[1, 0], [0, 0], [0, 1]], [sensors] * 3))
        assert rewards[2] == reward
        assert all(np.array_equal(rows[key][2], observation[key]) for key in rows)


def test_a_learned_agent_sees_what_the_flat_id_shows_in_every_episode():
    env = indoor()
    flat = gym.make("Safely/IndoorFlat-v0")
    shown = []
    agent = LearnedAgent(FlatView(env.world), lambda rows: shown.extend(rows) or np.zeros((1, 10)))
    for seed in range(3):
        observation, _ = env.reset(seed=seed)
        agent.act(observation)
        assert np.array_equal(shown[-1], flat.reset(seed=seed)[0])
        fixed = FlatView(replace(env.world, walls=env.walls))
        assert np.array_equal(shown[-1], fixed.observation(observation))


def test_a_given_end_is_checked_against_the_coming_walls_and_a_refusal_changes_nothing():
    env = indoor()
    observation, _ = env.reset(seed=0)
    table = env.walls.polygons[0].mean(axis=0)
    start = observation["robot"][:2]
    assert np.array_equal(env.reset(seed=0, options={"goal": start})[0]["goal"], start)
    before, _ = env.reset(seed=1)
    with pytest.raises(SafelyError, match=r"goal .* inside a wall"):
        env.reset(seed=0, options={"goal": table})
    after = env.step(STAND)[0]
    assert all(np.array_equal(after[key], before[key]) for key in ("walls", "robot", "goal"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"obstacles": 101}, "at most 100 people"),
        ({"world": built_in("Indoor") | {"bounds": [[0, 50], [0, 14]]}}, "12 × 10 to 30 × 24"),
        ({"crowd": "social-force"}, "move by orca"),
        ({"map": "nowhere.yaml"}, "nowhere.yaml"),
        ({"map": 3}, "path of a map"),
        ({"world": "Plaza", "map": OFFICE}, "map= is for Indoor"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(SafelyError, match=message):
        indoor(**options)


def test_more_people_than_fit_are_refused():
    cupboard = ONE_DOOR | {"bounds": [[0, 4], [0, 4]]}
    cupboard["robot"] = cupboard["robot"] | {"goal": [3, 3]}
    with pytest.raises(SafelyError, match="has room for about"):
        indoor(world=cupboard, obstacles=60)
