"""Ways among walls, against closed forms and against Shapely's connected regions."""

import itertools
import math

import numpy as np
import pytest
import shapely
from scipy.sparse.csgraph import shortest_path

from safely_gym.errors import InputError
from safely_gym.model.walls.geometry import NO_WALLS, Walls
from safely_gym.model.walls.roadmap import Roadmap
from safely_gym.model.walls.space import Balls

ROOM = np.array([[-5.0, 5.0], [-5.0, 5.0]])


def path_on(roadmap, start, goal, tolerance=0.0):
    return roadmap.path(start, roadmap.ways_to(goal, tolerance))


def length(path):
    return np.linalg.norm(np.diff(path, axis=0), axis=1).sum()


def wall_with_doors(reach, *doors):
    marks = [-reach, *(y + side * width / 2 for y, width in doors for side in (-1, 1)), reach]
    return Walls([[0, low, 0, high] for low, high in zip(marks[::2], marks[1::2], strict=True)])


def clutter(random, count):
    starts = random.uniform(-5, 5, (count, 2))
    angles = random.uniform(0, math.tau, count)
    if random.random() < 0.5:
        angles = np.round(angles / (math.pi / 2)) * math.pi / 2
    reach = random.uniform(0.2, 6, (count, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])
    return np.hstack([starts, starts + reach])


def check_against_regions(seed):
    """Two points have a path if, and only if, they lie in one region of the free space."""
    random = np.random.default_rng(seed)
    scale, shift = 10 ** random.uniform(-1, 2), random.choice([0, 1e5])
    radius = random.choice([0, 0.02, 0.2, 0.4]) * scale
    walls = Walls(clutter(random, random.integers(5, 35)) * scale + shift)
    centres = random.uniform(-5, 5, (random.choice([0, 12]), 2)) * scale + shift
    radii = random.uniform(0.1, 1, len(centres)) * scale
    bounds = ROOM * scale + shift
    roadmap = Roadmap(bounds, walls, radius, random.choice([0, 0.2]) * scale)
    roadmap = roadmap.with_balls(Balls(centres, radii, radii * random.choice([0, 0.5])))

    things = [*shapely.linestrings(walls.segments.reshape(-1, 2, 2)), *shapely.points(centres)]
    kept = np.concatenate([np.full(len(walls), radius), radii])
    blocked = shapely.buffer(things, 1.01 * kept + 2e-3 * scale, quad_segs=16)
    free = shapely.box(*bounds.T.ravel()).difference(shapely.union_all(blocked))
    points = random.uniform(-5, 5, (25, 2)) * scale + shift
    inside = [points[shapely.contains_xy(region, *points.T)] for region in shapely.get_parts(free)]
    goals = max(inside, key=len)
    ways = roadmap.ways_to(goals[0])
    for start in np.vstack(inside):
        path = roadmap.path(start, ways)
        assert path is not None or start not in goals
        if path is not None:
            assert path[[0, -1]].tolist() == [start.tolist(), goals[0].tolist()]
            assert np.all(shapely.distance(shapely.LineString(path), things) > kept)
            assert np.all((path > bounds[:, 0]) & (path < bounds[:, 1]))


@pytest.mark.parametrize("seed", range(25))
def test_there_is_a_path_exactly_where_the_free_space_is_connected(seed):
    check_against_regions(seed)


@pytest.mark.parametrize("seed", range(5))
def test_a_points_path_is_nearly_as_short_as_on_the_visibility_graph(seed):
    random = np.random.default_rng(seed)
    segments = clutter(random, 12).reshape(-1, 2, 2)
    along = 1e-4 * (segments - segments[:, ::-1])
    across = along[..., ::-1] * [1, -1]
    corners = np.vstack([segments + along + across, segments + along - across]).reshape(-1, 2)
    points = np.vstack([random.uniform(-5, 5, (10, 2)), corners])
    lines = shapely.multilinestrings(segments)
    steps = np.array(list(itertools.product(points, points)))
    lengths = np.linalg.norm(steps[:, 0] - steps[:, 1], axis=1)
    lengths[shapely.intersects(shapely.linestrings(steps), lines)] = 0
    shortest = shortest_path(lengths.reshape(len(points), -1), indices=0)[1:10]

    roadmap = Roadmap(3 * ROOM, Walls(segments), 0.0)
    ways = roadmap.ways_to(points[0])
    ratios = [length(roadmap.path(start, ways)) for start in points[1:10]] / shortest
    assert 0.999 < ratios.min() <= ratios.mean() < 1.03
    estimates = roadmap.directions(points[1:10], ways)[1] / shortest
    assert 0.999 < estimates.min() <= estimates.mean() < 1.15


@pytest.mark.parametrize("reach", [5, 30, 1000])
@pytest.mark.parametrize("radius", [0, 0.2, 0.445])
def test_a_door_is_found_in_a_hall_of_any_size(reach, radius):
    walls = wall_with_doors(reach, (3, 0.9))
    roadmap = Roadmap([[-reach, reach]] * 2, walls, radius, room=1.0)
    path = path_on(roadmap, [-3, 0], [3, 0])
    assert walls.path_distance(path) > max(radius, 0.42)  # down the middle
    assert length(path) < 11
    assert len(roadmap.graph.cells.sides) < 1000


def test_a_door_that_is_too_narrow_is_no_way():
    roadmap = Roadmap(ROOM, wall_with_doors(5, (3, 0.9)), 0.451)
    ways = roadmap.ways_to([3, 0], 0.1)
    assert roadmap.complete and roadmap.path([-3, 0], ways) is None
    assert roadmap.directions([[-3, 0]], ways)[1] == math.inf


def test_a_long_slanted_corridor_with_two_per_cent_of_slack():
    turn = np.array([[0.8, 0.6], [-0.6, 0.8]])
    sides = np.array([[[-4, 0], [4, 0]], [[-4, 0.408], [4, 0.408]], [[-4, 0], [-4, 0.408]]])
    walls = Walls(sides @ turn)
    path = path_on(Roadmap(ROOM, walls, 0.2, 0.1), [-3.5, 0.204] @ turn, [-3.5, 2] @ turn)
    assert walls.path_distance(path) > 0.2


def test_a_roomy_door_is_preferred_to_a_tight_one_that_is_a_little_nearer():
    walls = wall_with_doors(5, (-1.6, 1.2), (0.9, 0.42))
    assert path_on(Roadmap(ROOM, walls, 0.2), [-4, 0], [4, 0])[:, 1].max() > 0.8
    assert walls.path_distance(path_on(Roadmap(ROOM, walls, 0.2, 0.3), [-4, 0], [4, 0])) > 0.48


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_way_round_a_ball_is_two_tangents_and_an_arc(dimension):
    empty = Roadmap([[-5, 5]] * dimension, NO_WALLS, 0.0, room=0.2)
    roadmap = empty.with_balls(Balls(np.zeros((1, dimension)), [1.0], [0.3]))
    start = -4 * np.eye(dimension)[0]
    exact = 2 * math.sqrt(4**2 - 1.5**2) + 2 * 1.5 * math.asin(1.5 / 4)
    assert length(path_on(roadmap, start, -start)) == pytest.approx(exact, rel=0.01)
    assert len(path_on(empty, start, -start)) == 2
    assert len(path_on(roadmap.with_balls(None), start, -start)) == 2


def test_a_start_too_near_a_wall_leaves_it_and_a_goal_there_is_reached_within_its_tolerance():
    walls = wall_with_doors(5, (3, 2))
    roadmap = Roadmap(ROOM, walls, 0.4, 0.1)
    path = path_on(roadmap, [-0.1, 0], [0.2, -1], tolerance=0.21)
    assert walls.path_distance(path) == pytest.approx(0.1)
    assert walls.path_distance(path[1:]) > 0.4
    assert math.dist(path[-1], [0.2, -1]) <= 0.21
    assert path_on(roadmap, [-0.1, 0], [0.2, -1], tolerance=0.19) is None
    assert path_on(roadmap, [-5, 0], [5, 5], tolerance=0.1) is not None


def test_following_the_directions_leads_to_the_goal():
    random = np.random.default_rng(3)
    walls = Walls(clutter(random, 14))
    roadmap = Roadmap(ROOM, walls, 0.1, 0.15)
    points = random.uniform(-5, 5, (60, 2))
    goal, *starts = points[walls.distance(points) > 0.1]
    ways = roadmap.ways_to(goal)
    positions = np.array(starts)[roadmap.directions(starts, ways)[1] < math.inf]
    assert len(positions) > 20
    for _ in range(1000):
        directions, lengths = roadmap.directions(positions, ways)
        positions += directions * np.minimum(lengths, 0.04)[:, None]
        assert walls.distance(positions).min() > 0.09
    assert np.abs(positions - goal).max() < 1e-6


def test_bad_input_is_refused():
    roadmap = Roadmap(ROOM, NO_WALLS, 0.1)
    with pytest.raises(InputError, match="2 finite numbers"):
        roadmap.ways_to([0, math.nan])
    with pytest.raises(InputError, match="finite"):
        roadmap.with_balls(Balls([[0, math.nan]], [1], [0]))
    with pytest.raises(InputError, match="another roadmap"):
        roadmap.with_balls(Balls([[0, 0]], [1], [0])).path([3, 3], roadmap.ways_to([1, 1]))
    with pytest.raises(InputError, match="2-D"):
        Roadmap([[0, 1]] * 3, Walls([[0, 0, 1, 1]]), 0.1)
