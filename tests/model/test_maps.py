import codecs
import math
import pickle
import re

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from PIL import Image
from small_worlds import robot_world

from safely_gym import SafelyError, load_world
from safely_gym.model.walls import occupancy
from safely_gym.model.walls.occupancy import FREE, OCCUPIED, UNKNOWN, outline

# As the image shows it, so its last row is at the origin.
GREY = np.array([[0, 254, 254, 205], [254, 254, 254, 205], [254, 254, 0, 254]], dtype=np.uint8)
CELLS = [[FREE, FREE, OCCUPIED, FREE], [FREE, FREE, FREE, UNKNOWN], [OCCUPIED, FREE, FREE, UNKNOWN]]
YAML = """image: map.pgm
resolution: 2.0
origin: [-1.0, -1.0, 0.0]
negate: 0
occupied_thresh: 0.65
free_thresh: 0.196
"""
WORLD = """dt = 0.5
[robot]
model = "single_integrator"
start = [0, 0]
goal = [2, 2]
max_speed = 1
[sensor]
noise = 0.01
[map]
file = "maps/map.yaml"
"""


@pytest.fixture
def maps(tmp_path):
    (tmp_path / "mine.toml").write_text(WORLD)
    (tmp_path / "maps").mkdir()
    (tmp_path / "maps/map.yaml").write_text(YAML)
    Image.fromarray(GREY).save(tmp_path / "maps/map.pgm")
    return tmp_path / "maps"


def load(maps):
    return load_world(maps.parent / "mine.toml")


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_a_map_gives_the_walls_and_the_bounds(maps):
    world = load(maps)
    assert world.bounds.tolist() == [[-1, 7], [-1, 5]]
    places = [[0, 0], [2.5, 0], [4, 0], [0, 4], [6, 3], [-2, 0]]
    assert world.walls.distance(places).tolist() == [1, 0.5, 0, 0, 0, 0]
    edit(maps.parent / "mine.toml", "[map]", '[map]\nunknown = "free"')
    assert load(maps).walls.distance(places).tolist() == [3, 0.5, 0, 0, math.sqrt(5), math.sqrt(10)]


def test_a_map_turns_about_its_origin(maps):
    edit(maps / "map.yaml", "[-1.0, -1.0, 0.0]", f"[3, -1, {math.pi / 2}]")
    world = load(maps)
    np.testing.assert_allclose(world.bounds, [[-3, 3], [-1, 7]])
    np.testing.assert_allclose(world.walls.distance([[2, 4], [-2, 0], [2, 2.75]]), [0, 0, 0.25])


def text_pgm(line_end):
    rows = [" ".join(map(str, row)) for row in GREY]
    return line_end.join(["P2", "# saved by hand", "4 3", "255", *rows, ""]).encode()


def transparent():
    alpha = np.where(GREY == 205, 254, 255).astype(np.uint8)
    return Image.fromarray(np.dstack([np.where(GREY == 205, 254, GREY).astype(np.uint8), alpha]))


IMAGES = {
    "text": text_pgm("\n"),
    "text, CRLF and BOM": codecs.BOM_UTF8 + text_pgm("\r\n"),
    "binary, CRLF": b"P5\r\n4 3\r\n255\r\n" + GREY.tobytes(),
    "binary, 16 bits": b"P5 4 3 65535\n" + (GREY.astype(int) * 257).astype(">u2").tobytes(),
    "binary, to 100": b"P5 4 3 100\n" + (GREY / 2.55).astype(np.uint8).tobytes(),
    "PNG": Image.fromarray(GREY),
    "colour": Image.fromarray(GREY).convert("RGB"),
    "palette": Image.fromarray(GREY).convert("P"),
    "16 bits": Image.fromarray(GREY.astype(np.uint16) * 257),
    "grey and alpha": transparent(),
    "colour and alpha": transparent().convert("RGBA"),
}


@pytest.mark.parametrize("form", IMAGES)
def test_every_form_of_the_image_reads_the_same(form, maps):
    if isinstance(IMAGES[form], bytes):
        (maps / "map.pgm").write_bytes(IMAGES[form])
    else:
        IMAGES[form].save(maps / "map.png")
        edit(maps / "map.yaml", "map.pgm", "map.png")
    assert load(maps).walls.map.cells.tolist() == CELLS


@pytest.mark.parametrize(
    ("old", "new", "grey"),
    [
        ("negate: 0", "negate: true", 255 - GREY),
        ("negate: 0", "negate:\t1\nmode: Scale\nsaved_by: {tool: mine}", 255 - GREY),
        ("negate: 0", "negate: 0\nmode: raw", np.select([GREY == 0, GREY == 254], [100, 0], 255)),
        ("2.0", "2e0", GREY),
        (
            "0.65\nfree_thresh: 0.196",
            "0.8\nfree_thresh: 0.2",
            np.clip(GREY, 51, 204) - (GREY == 205),
        ),
        ("\n", "\r\n", GREY),
        ("image:", "\ufeffimage:", GREY),
    ],
)
def test_every_form_of_the_yaml_reads_the_same(old, new, grey, maps):
    edit(maps / "map.yaml", old, new)
    Image.fromarray(grey.astype(np.uint8)).save(maps / "map.pgm")
    found = load(maps).walls.map
    assert (found.cells.tolist(), found.resolution) == (CELLS, 2)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("map.pgm", "gone.pgm", r"gone\.pgm is missing"),
        ("map.pgm", "/robot/maps/map.pgm", r"write image: map\.pgm"),
        ("map.pgm", "map.yaml", "is not an image"),
        ("resolution: 2.0", "", "resolution is missing"),
        ("2.0", "-2", "resolution must be above 0"),
        ("2.0", "0,05", "resolution must be a finite number"),
        ("0.196", "0.7", "free_thresh must not be above occupied_thresh"),
        ("0.65", "65", "occupied_thresh must be from 0 to 1"),
        ("negate: 0", "negate: 2", "negate must be 0, 1"),
        ("negate: 0", "negate: 0\nmode: trinery", "Did you mean 'trinary'"),
        (", 0.0]", "]", "origin must be 3 numbers"),
        (", 0.0]", ", [0]]", "origin must not hold a nested list"),
        ("0.0]", "0.0", "not valid YAML.*line 3"),
        ("2.0", "!!python/name:math.pi", "not valid YAML"),
        (YAML, "", "not a ROS map"),
    ],
)
def test_a_fault_in_the_yaml_names_both_files_and_the_cause(old, new, message, maps):
    edit(maps / "map.yaml", old, new)
    with pytest.raises(SafelyError, match=rf"mine\.toml.*map\.yaml.*{message}"):
        load(maps)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"P5 9000 9000 255\n", "9,000 × 9,000 pixels, over the limit of 64,000,000 cells"),
        (b"P5 10000 10000 255\n", "over the limit of 64,000,000 cells"),
        (b"P5 90000 90000 255\n", "over the limit of 64,000,000 cells"),
        (b"P5 4 3 255\n123", "damaged or cut short"),
        (b"P2 4 3 255\n1 2 three", "damaged or cut short"),
        (b"", "not an image"),
    ],
)
def test_a_fault_in_the_image_names_it(data, message, maps):
    (maps / "map.pgm").write_bytes(data)
    with pytest.raises(SafelyError, match=rf"map\.pgm.*{message}"):
        load(maps)


def test_an_outline_past_the_limit_is_refused(maps, monkeypatch):
    monkeypatch.setattr(occupancy, "MAX_SEGMENTS", 5)
    with pytest.raises(SafelyError, match=r"map\.yaml: its outline has \d+ straight pieces"):
        load(maps)


def test_a_start_in_the_unknown_says_how_to_allow_it(maps):
    edit(maps.parent / "mine.toml", "[0, 0]", "[6, 3]")
    with pytest.raises(SafelyError, match=r'start .* inside a wall.*map\.unknown = "free"'):
        load(maps)


@settings(max_examples=60)
@given(arrays(bool, array_shapes(min_dims=2, max_dims=2, max_side=6)), st.booleans())
def test_the_outline_is_the_boundary_of_the_cells_in_the_fewest_pieces(blocked, outside):
    squares = [shapely.box(x, y, x + 1, y + 1) for y, x in np.argwhere(blocked != outside)]
    pieces = shapely.linestrings(outline(blocked, outside).reshape(-1, 2, 2))
    if not squares:
        assert len(pieces) == 0
        return
    boundary = shapely.union_all(squares).boundary
    assert shapely.union_all(pieces).equals(boundary)
    assert shapely.length(pieces).sum() == boundary.length
    for half in np.split(outline(blocked, outside), 2):  # the level ones, and the upright ones
        assert len(np.unique(half.reshape(-1, 2), axis=0)) == 2 * len(half)


def test_a_world_with_a_map_pickles_small_and_whole(maps):
    Image.fromarray(GREY.repeat(300, axis=0).repeat(300, axis=1)).save(maps / "map.pgm")
    edit(maps / "map.yaml", "2.0", "0.01")
    world = load(maps)
    packed = pickle.dumps(world)
    copy = pickle.loads(packed).walls
    assert len(packed) < world.walls.map.cells.size / 20
    assert np.array_equal(copy.segments, world.walls.segments)
    assert np.array_equal(copy.map.cells, world.walls.map.cells)


def test_only_a_closed_wall_is_solid():
    hook = [[1, 2], [4, 2], [4, 4], [3, 4], [3, 3], [1, 3]]
    for closed, inside in ((False, 0.5), (True, 0)):
        world = robot_world("dubins") | {"wall": [{"points": hook, "closed": closed}]}
        assert load_world(world).walls.distance([[2, 2.5], [2, 3.75]]).tolist() == [inside, 0.75]


@pytest.mark.parametrize(
    ("points", "closed", "message"),
    [
        ([[1, 1]], False, "wall[0].points has only one point"),
        ([[1, 1], [1, 1]], False, "wall[0].points has only one point"),
        ([[1, 1, 1], [2, 2, 2]], False, "wall[0].points must be n × 2 numbers"),
        ([[1, 1], [2, 2]], True, "wall[0].points must have at least three"),
        ([[1, 1], [2, 2], [3, 3]], True, "wall[0].points all lie on one line"),
        ([[1, 2], [2, 3], [2, 2], [1, 3]], True, "wall[0].points make a polygon that crosses"),
        ([[-1, -1], [1, -1], [0, 1]], True, "robot.start [0.0, 0.0] is inside a wall"),
        ([[0.3, -1], [0.3, 1]], False, "robot.start [0.0, 0.0] puts the robot inside a wall"),
        ([[2, 0], [4, 0], [3, 2]], True, "robot.goal [3.0, 1.0] is inside a wall"),
        ([[3.1, 0], [3.1, 2]], False, "robot.goal [3.0, 1.0] puts the robot inside a wall"),
    ],
)
def test_a_wall_that_cannot_be_is_explained(points, closed, message):
    world = robot_world("dubins", radius=0.3) | {"wall": [{"points": points, "closed": closed}]}
    with pytest.raises(SafelyError, match=f"^world: {re.escape(message)}"):
        load_world(world)


@pytest.mark.parametrize("walls", [{"wall": [{"points": [[1, 1], [2, 2]]}]}, {"map": {}}])
def test_walls_need_a_plane(walls):
    with pytest.raises(SafelyError, match=r"needs a 2-D world.*3-D"):
        load_world(robot_world("single_integrator") | {"bounds": [[-5, 5]] * 3} | walls)
