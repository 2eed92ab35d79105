import gymnasium as gym
import numpy as np
import pytest
import shapely
from small_worlds import ROBOTS, robot_world

from safely_gym import SafelyError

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
