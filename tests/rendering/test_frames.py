import pickle
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from hand_made_plans import plan_for
from small_worlds import built_in, plain_world, robot_world, shifted

from safely_gym import load_world, make_agent
from safely_gym.model.walls.occupancy import FREE, OCCUPIED, UNKNOWN, MappedWalls, OccupancyMap
from safely_gym.model.walls.picture import SOLID
from safely_gym.registry import WORLD_NAMES
from safely_gym.rendering import theme
from safely_gym.rendering.camera import camera_for, corners
from safely_gym.rendering.panels import FOOTER, HEADER
from safely_gym.rendering.scene import PATH_STEPS, TRAIL_STEPS, Trails


def after_steps(name="Cube", steps=3, certified=True, **options):
    env = gym.make(f"Safely/{name}-v0", render_mode="rgb_array", **options).unwrapped
    observation, info = env.reset(seed=0)
    control = np.full(env.world.robot.dynamics.control_size, 0.2)
    for _ in range(steps):
        plan = env.display.plan = plan_for(env.world, observation, control, certified)
        observation, _, _, _, info = env.step((control, plan.sensors))
    return env, observation, info


def pixel_at(env, position):
    frame = env.render()
    x, y = np.rint(env._viewer._painter.camera.project(np.asarray(position, float))).astype(int)
    return tuple(frame[y + HEADER, x])


def count(frame, colour):
    return np.all(frame == colour, axis=-1).sum()


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {}) for name in WORLD_NAMES),
        ("Crowd", {"obstacles": 0}),
        ("Crowd", {"obstacles": 1000, "sensors": 1000}),
        ("Dubins", {"world": shifted(built_in("Dubins"), [5e5, -4e6])}),
        ("Cube", {"world": shifted(built_in("Cube"), [1e7, 0, -1e7])}),
        ("Cube", {"world": built_in("Cube") | {"sensor": {"noise": 0, "range": 2}}}),
        (
            "Cube",
            {"world": plain_world({"start": [1e11, 0], "noise": 1e12}, description="a\0\n😀")},
        ),
        ("Cube", {"world": plain_world(bounds=[[-5, 5e4], [-1, 1]], safety={"horizon": 1})}),
    ],
)
def test_the_robot_is_drawn_where_it_is_with_no_screen(name, options, monkeypatch):
    monkeypatch.setenv("SDL_VIDEODRIVER", "no-such-driver")
    env, observation, _ = after_steps(name, **options)
    frame = env.render()
    assert frame.dtype == np.uint8 and frame.shape[1:] == (640, 3) and len(frame) % 16 == 0
    assert pixel_at(env, observation["robot"][: env.world.dimension]) == theme.ROBOT
    assert np.array_equal(env.render(), frame) and not np.shares_memory(env.render(), frame)
    env.reset(seed=1)
    assert env.render().shape == frame.shape


def test_an_obstacle_is_drawn_at_its_true_place_and_size():
    env, _, info = after_steps(world=plain_world({"start": [0, 2], "radius": 1, "noise": 0.3}))
    centre, colour = info["obstacle_positions"][0], tuple(theme.obstacle_colours(0))
    for direction in np.array([(0.8, 0.6), (-0.6, 0.8), (0.6, -0.8)]):
        assert pixel_at(env, centre + 0.95 * direction) == colour
        assert pixel_at(env, centre + 1.04 * direction) != colour


def test_only_an_uncertified_plan_is_warned_of():
    assert count(after_steps()[0].render(), theme.WARNING) == 0
    assert count(after_steps(certified=False)[0].render(), theme.WARNING) > 5000


def test_the_sensed_obstacle_is_marked():
    env, _, _ = after_steps()
    assert count(env.render()[HEADER:-FOOTER], theme.SENSED) > 30
    env.step(([0, 0, 0], []))
    assert count(env.render()[HEADER:-FOOTER], theme.SENSED) == 0


def test_bars_are_as_tall_as_the_relevance():
    env, observation, _ = after_steps("Dubins", 0)
    env.display.plan = plan_for(env.world, observation, [0, 0], relevance=np.array([8.0, 4, 0]))
    areas = [count(env.render()[-FOOTER:-40], theme.obstacle_colours(o)) for o in range(3)]
    np.testing.assert_allclose(np.divide(areas, areas[0]), [1, 0.5, 0], atol=0.06)


def test_the_camera_cone_points_along_the_heading():
    env, _, _ = after_steps("Dubins", 0)
    ahead, aside = pixel_at(env, [-1.2, -0.7]), pixel_at(env, [-2.3, 0.2])
    assert aside == theme.WHITE and ahead[0] > ahead[2] + 15


def test_a_planners_keep_outs_are_drawn_and_survive_pickling():
    env, observation, _ = after_steps("Dubins", 0)
    env.step(make_agent("safely", env).act(observation))
    frame, plan = env.render(), env.display.plan
    assert np.array_equal(pickle.loads(pickle.dumps(env)).render(), frame)
    sets = plan.keep_outs()
    env.display.plan = replace(plan, keep_outs=lambda: sets._replace(exists=sets.exists & False))
    env.display.age = 1
    assert np.any(env.render() != frame, axis=-1).sum() > 1000


def test_a_plan_goes_when_it_has_run_out_or_the_episode_restarts():
    env, _, _ = after_steps(world=plain_world(safety={"horizon": 2}), steps=1, certified=False)
    warned = []
    for _ in range(2):
        env.step(([0, 0], []))
        warned.append(count(env.render(), theme.WARNING) > 0)
    assert warned == [True, False]
    env.reset()
    assert env.display.plan is None


def test_trails_are_bounded_and_break_where_a_slot_was_empty():
    trails = Trails()
    for step in range(PATH_STEPS + 10):
        trails.add(np.zeros(2), np.full((2, 2), step), np.array([1, step != PATH_STEPS + 6]))
    assert len(trails.path) == PATH_STEPS
    assert np.isfinite(trails.obstacles()[..., 0]).sum(axis=0).tolist() == [TRAIL_STEPS + 1, 3]


def test_nothing_is_recorded_without_a_render_mode():
    env = gym.make("Safely/Cube-v0").unwrapped
    env.reset()
    env.step(env.action_space.sample())
    assert not env._trails.path
    with pytest.warns(UserWarning, match="render_mode"):
        assert env.render() is None


def test_perspective_shrinks_what_is_far_and_outlines_an_ellipsoid():
    camera = camera_for(world := load_world("Cube"))
    assert camera.sees(camera.project(corners(world.bounds))).all()
    assert camera.magnification(-3 * camera.axes[2]) > 1.2 * camera.magnification(
        3 * camera.axes[2]
    )
    random = np.random.default_rng(0).normal
    centre, root, sphere = np.array([2.0, 2, -2]), random(size=(3, 3)) / 20, random(size=(9999, 3))
    surface = centre + sphere / np.linalg.norm(sphere, axis=1, keepdims=True) @ root.T
    offsets = camera.project(surface) - camera.project(centre)
    inverse = np.linalg.inv(camera.project_shapes(centre, root @ root.T))
    assert np.einsum("ni,ij,nj->n", offsets, inverse, offsets).max() == pytest.approx(1, abs=0.02)


def test_walls_and_the_robot_are_drawn_at_their_true_place_and_size():
    hook = [[1, 2], [4, 2], [4, 4], [3, 4], [3, 3], [1, 3]]
    walls = [{"points": hook, "closed": True}, {"points": [[-3, -4], [-3, 4]]}]
    env, _, _ = after_steps(world=robot_world("dubins", radius=1) | {"wall": walls}, steps=0)
    assert pixel_at(env, [2.3, 2.5]) == theme.WALL_COLOURS[SOLID]
    assert pixel_at(env, [2.3, 3.5]) == theme.WHITE
    assert pixel_at(env, [-3, 0.5]) == theme.OCCUPIED
    assert pixel_at(env, [-0.95, 0]) == theme.ROBOT != pixel_at(env, [-1.05, 0])


@pytest.mark.parametrize(("resolution", "follows"), [(0.02, False), (0.5, True)])
def test_a_turned_map_shows_each_kind_of_cell(resolution, follows):
    cells = np.zeros((2000 if follows else 200,) * 2, dtype=np.uint8)
    cells[20:40, 60:80] = OCCUPIED
    cells[60:80, 20:40] = UNKNOWN
    occupancy = OccupancyMap(cells, (3.0, -2.0), 0.6, resolution)
    world = load_world(robot_world("dubins"))
    start, *places = occupancy.to_world(np.array([[50, 50], [70, 30], [30, 70], [33, 33]]))
    robot = replace(world.robot, start=[*start, 0], goal=start)
    walls = MappedWalls(occupancy, True, np.empty((0, 4)))
    world = replace(world, bounds=occupancy.bounds, walls=walls, robot=robot)
    env, _, _ = after_steps(world=world, steps=0)
    kinds = (OCCUPIED, UNKNOWN, FREE)
    assert [pixel_at(env, place) for place in places] == [theme.WALL_COLOURS[k] for k in kinds]
    assert env._viewer._painter.camera.follows == follows
