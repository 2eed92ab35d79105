import gymnasium as gym
import numpy as np
import pytest
import shapely
from small_worlds import built_in, plain_world

from safely_gym import SafelyError, load_world
from safely_gym.model.view import in_view
from safely_gym.model.walls.geometry import Walls

WALL = [{"points": [[1, 1], [1, 3]]}]


def still(*positions, **changes):
    world = plain_world(*({"start": each, "radius": 0.5, "noise": 0} for each in positions))
    world["robot"] |= {"start": [0, 0], "radius": 0.2}
    return world | {"sensor": {"noise": 0.01, "budget": 4, "occlusion": True}} | changes


@pytest.mark.parametrize("seed", range(5))
def test_in_view_agrees_with_shapely(seed):
    generator = np.random.default_rng(seed)
    world = load_world("Indoor", obstacles=60)
    walls = Walls(generator.uniform(-7, 7, (4, 4)))
    robot = np.append(generator.uniform(-1, 1, 2), np.zeros(3))
    points = generator.uniform(-7, 7, (60, 2))
    distances = np.linalg.norm(points - robot[:2], axis=1)
    present = (generator.random(60) < 0.7) & (distances > 0.25)
    lines = shapely.MultiLineString(walls.segments.reshape(-1, 2, 2).tolist())
    expected = []
    for point, distance in zip(points, distances, strict=True):
        sight = shapely.LineString([robot[:2], point])
        nearer = shapely.points(points[present & (distances < distance)])
        is_blocked = sight.intersects(lines) or np.any(sight.distance(nearer) < 0.25)
        expected.append(distance <= 8 and not is_blocked)
    seen = in_view(world, robot, points, walls, present)
    assert 0 < seen.sum() < present.sum()
    assert np.array_equal(seen, present & expected)


def test_in_3d_a_line_of_sight_may_pass_over_a_ball():
    world = load_world(built_in("Cube"), occlusion=True)
    points = np.full((len(world.obstacles), 3), -9.0)
    points[:2] = [[2, 0, 0], [4, 0, 0]]
    assert in_view(world, np.zeros(6), points)[:2].tolist() == [True, False]
    points[1, 2] = 4
    assert in_view(world, np.zeros(6), points)[:2].tolist() == [True, True]


@pytest.mark.parametrize(
    ("occlusion", "expected"), [(None, [True, False, True, False]), (False, [True] * 4)]
)
def test_a_hidden_obstacle_is_not_measured_nor_charged_for(occlusion, expected):
    # The body's radius is 0.3: the second line passes 0.25 from its centre, and the third 0.35.
    world = still([2, 0], [4, 0.5], [4, -0.7], [2, 3], wall=WALL)
    reward = {"measurement": 1, "time": 0}
    env = gym.make("Safely/Cube-v0", world=world, occlusion=occlusion, reward=reward)
    env.reset(seed=0)
    _, paid, _, _, info = env.step(([0, 0], [0, 1, 2, 3]))
    assert info["measured"].tolist() == expected
    assert paid == -sum(expected)


def test_the_flat_view_says_what_is_hidden():
    env = gym.make("Safely/CubeFlat-v0", world=still([2, 0], [2, 3], [4, 0.5], wall=WALL), slots=4)
    flat, _ = env.reset(seed=0)
    slots = flat[env.unwrapped.view.robot_features :].reshape(4, -1)
    assert slots[:, 0].tolist() == [1, 1, 1, 0]
    assert slots[:, -1].tolist() == [1, 0, 0, 0]


@pytest.mark.parametrize("name", ["Crowd", "Plaza"])
def test_measurements_that_succeed_are_those_of_the_world_without_occlusion(name):
    hiding = gym.make(f"Safely/{name}-v0", sensors=20, occlusion=True)
    plain = gym.make(f"Safely/{name}-v0", sensors=20)
    hiding.reset(seed=1)
    plain.reset(seed=1)
    hidden = 0
    for _ in range(12):
        observation, _, _, _, info = hiding.step(([0, 0], range(20)))
        same, _, _, _, other = plain.step(([0, 0], info["measured"].nonzero()[0]))
        assert np.array_equal(info["obstacle_positions"], other["obstacle_positions"])
        assert np.array_equal(info["measured"], other["measured"])
        hidden += same["obstacle_present"].sum() - info["measured"].sum()
        if name == "Crowd":
            assert observation["obstacle_mean"] == pytest.approx(same["obstacle_mean"])
    assert hidden > 0


def test_occlusion_must_be_a_flag():
    with pytest.raises(SafelyError, match="occlusion"):
        load_world("Crowd", occlusion="yes")
