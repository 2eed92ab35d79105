import warnings

import gymnasium as gym
import numpy as np
import pytest
import shapely
from gymnasium.utils.env_checker import check_env
from small_worlds import ROBOTS, built_in, robot_world

from safely_gym import SafelyError
from safely_gym.envs.wall_features import RAYS, WALL_FEATURES
from safely_gym.model.walls.geometry import Walls
from safely_gym.tracks.synthetic import synthetic_crowd

FENCE = [[1, -2], [1, 2]]
SHED = [[-3, 1], [-1, 1], [-1, 2], [-2, 2], [-2, 3], [-3, 3]]


def walled(model="single_integrator", **robot):
    walls = [{"points": FENCE}, {"points": SHED, "closed": True}]
    return robot_world(model, **robot) | {"wall": walls}


def make(world, name="Cube", **options):
    return gym.make(f"Safely/{name}-v0", world=world, **options)


def test_a_step_right_through_a_thin_wall_to_the_goal_is_a_crash():
    world = walled(control_bounds=[[-9, 9], [-9, 9]])
    env = make(world)
    assert env.reset(seed=0)[1]["wall_collision"] is False
    _, reward, terminated, _, info = env.step(([6, 2], []))
    assert terminated and info["collision"] and info["wall_collision"] and info["cost"] == 1
    assert not info["is_success"] and env.unwrapped.clearance == 0
    ball = make(world | {"wall": [], "obstacle": [{"start": [1.5, 0.5], "radius": 0.1}]})
    assert "wall_collision" not in ball.reset(seed=0)[1]
    assert ball.step(([6, 2], []))[1] == pytest.approx(reward)
    assert env.reset(seed=0)[1]["wall_collision"] is False


@pytest.mark.parametrize("model", ROBOTS)
def test_the_clearance_is_the_least_distance_along_the_step_less_the_radius(model):
    env = make(walled(model, radius=0.3, delay=0.1))
    walls = shapely.union(shapely.LineString(FENCE), shapely.LinearRing(SHED))
    env.action_space.seed(0)
    before = env.reset(seed=0)[0]["robot"][:2]
    contacts = 0
    for _ in range(300):
        observation, _, terminated, _, info = env.step(env.action_space.sample())
        gap = shapely.LineString([before, observation["robot"][:2]]).distance(walls) - 0.3
        assert env.unwrapped.clearance == pytest.approx(gap, abs=1e-12)
        assert info["collision"] == info["wall_collision"] == (gap <= 0)
        contacts += info["collision"]
        before = (env.reset()[0] if terminated else observation)["robot"][:2]
    assert contacts > 0


@pytest.mark.parametrize("name", ["Cube", "CubeFlat"])
def test_the_vector_environment_meets_the_same_walls(name):
    world = walled("differential_drive", radius=0.3)
    world["obstacle"] = [{"start": [-1, -1], "radius": 0.5}]
    native, plain = (
        gym.make_vec(f"Safely/{name}-v0", 4, mode, world=world)
        for mode in ("vector_entry_point", "sync")
    )
    native.reset(seed=0), plain.reset(seed=0), native.action_space.seed(0)
    contacts = 0
    for _ in range(60):
        actions = native.action_space.sample()
        found, wanted = native.step(actions), plain.step(actions)
        np.testing.assert_allclose(found[1], wanted[1], atol=1e-12)
        if name == "CubeFlat":
            np.testing.assert_allclose(found[0], wanted[0], atol=1e-6)
        for key in ("collision", "wall_collision", "is_success"):
            assert found[4][key].tolist() == wanted[4][key].tolist()
        contacts += found[4]["wall_collision"].sum()
    assert contacts > 0


def test_reset_refuses_a_start_or_a_goal_in_a_wall():
    env = make(walled(radius=0.3))
    with pytest.raises(SafelyError, match=r"reset options: start .* inside a wall"):
        env.reset(options={"start": [0.8, 0]})
    with pytest.raises(SafelyError, match=r"reset options: goal .* inside a wall"):
        env.reset(options={"goal": [-2.5, 1.5]})


def wall_features(env, **options):
    features, _ = env.reset(seed=0, options=options)
    end = env.unwrapped.view.robot_features
    return features[: end - WALL_FEATURES], features[end - WALL_FEATURES : end], features[end:]


def test_the_flat_view_gains_ranges_and_the_way_round_the_wall():
    world = walled("differential_drive", radius=0.25)
    world["obstacle"] = [{"start": [-1, -1], "radius": 0.5}]
    env = make(world, "CubeFlat")
    robot, walls, slots = wall_features(env, start=[0, 0, np.pi / 2])
    bare = make(world | {"wall": []}, "CubeFlat").reset(options={"start": [0, 0, np.pi / 2]})[0]
    assert np.array_equal(np.concatenate([robot, slots]), bare)
    # Rays go anticlockwise from the heading: the fence is on the right, the shed ahead and left.
    gaps = 1 / walls[[12, 14, 2]] - 1
    np.testing.assert_allclose(gaps, np.array([1, 2**0.5, 2**0.5]) - 0.25, rtol=1e-5)
    assert walls[0] == walls[8] == 0
    ahead, left, length = walls[RAYS:]
    assert np.hypot(ahead, left) == pytest.approx(1) and ahead > 0.9  # to the fence's upper end
    assert 4.7 < 8 * length / np.sqrt(1 - length**2) < 6.5
    _, walls, _ = wall_features(env, start=[0, 0, 0], goal=[0, -3])
    np.testing.assert_allclose(walls[RAYS:], [0, -1, 3 / np.hypot(3, 8)], atol=1e-6)


def test_with_no_way_the_route_has_no_direction():
    env = make(robot_world("dubins") | {"wall": [{"points": [[1, -5], [1, 5]]}]}, "CubeFlat")
    assert wall_features(env)[1][RAYS:].tolist() == [0, 0, 1]


def test_each_episode_of_a_batch_may_have_walls_of_its_own():
    envs = gym.make_vec("Safely/CubeFlat-v0", 2, world=walled())
    envs._simulation.contact.walls = [Walls([[0.2, -1, 0.2, 1]]), Walls([[2, -1, 2, 1]])]
    first_ray = envs.view.robot_features - WALL_FEATURES
    np.testing.assert_allclose(envs.reset(seed=0)[0][:, first_ray], [1 / 1.2, 1 / 3], rtol=1e-6)
    infos = envs.step(np.tile([1, 0, *[0] * 8], (2, 1)))[4]
    assert infos["wall_collision"].tolist() == [True, False]


@pytest.mark.parametrize("name", ["Cube", "CubeFlat"])
@pytest.mark.parametrize("model", ROBOTS)
def test_gymnasiums_checker_accepts_walls_a_delay_and_a_fixed_control(model, name):
    env = make(walled(model, delay=0.7, control_bounds=[[0.5, 0.5], [-1, 1]]), name)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", ".*symmetric and normalized")
        check_env(env.unwrapped, skip_render_check=True)


def test_a_differential_drive_knows_where_braking_would_stop_it():
    env = make(robot_world("differential_drive"), "CubeFlat")
    features, _ = env.reset(options={"start": [0, 0, np.pi / 2, 1], "goal": [0, 2]})
    np.testing.assert_allclose(features[6:8], [1.5 / np.hypot(1.5, 1), 0], atol=1e-6)


def among_people(walls):
    world = built_in("Pedestrians") | {"wall": walls}
    world["robot"]["radius"] = 0.3
    return make(world, "Pedestrians", tracks=synthetic_crowd())


def test_crossings_among_people_are_clear_of_walls_and_on_one_side_of_them():
    pillar = [[2, 3], [4, 3], [4, 5], [2, 5]]
    env = among_people([{"points": [[8, -50], [8, 50]]}, {"points": pillar, "closed": True}])
    sides = set()
    for seed in range(60):
        observation, _ = env.reset(seed=seed)
        ends = np.array([observation["robot"][:2], observation["goal"]])
        assert env.unwrapped.walls.distance(ends).min() > 0.3
        assert np.linalg.norm(ends[1] - ends[0]) >= 2
        sides.add(tuple(ends[:, 0] < 8))
        assert env.reset(seed=seed, options={"start": [9, 4]})[0]["goal"][0] > 8
        assert env.reset(seed=seed, options={"goal": [7, 4]})[0]["robot"][0] < 8
    assert sides == {(True, True), (False, False)}
    env.reset(seed=0, options={"start": [7.6, -1.5, 1.5, 0]})
    info = env.step(([0, 0], []))[4]
    assert info["wall_collision"] and not info["sudden_collision"]


def test_people_who_are_all_inside_a_wall_are_explained():
    world = built_in("Pedestrians") | {"bounds": [[-99, 99]] * 2}
    world["robot"] |= {"start": [60, 0], "goal": [70, 0]}
    world["wall"] = [{"points": [[-50, -50], [50, -50], [50, 50], [-50, 50]], "closed": True}]
    with pytest.raises(SafelyError, match=r"no crossing .* same frame"):
        make(world, "Pedestrians", tracks=synthetic_crowd())
