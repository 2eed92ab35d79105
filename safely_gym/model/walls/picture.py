"""Walls as pixels, for the frames and for a benchmark's report."""

import math

import numpy as np
from PIL import Image, ImageDraw

from safely_gym.arrays import Bools, Floats
from safely_gym.model.walls.geometry import Walls
from safely_gym.model.walls.occupancy import OCCUPIED, UNKNOWN, MappedWalls

SOLID = OCCUPIED + 1  # a pixel inside a polygon; the other values are a map's kinds of cell


def drawn_segments(walls: Walls) -> Floats:
    """(S, 4): the walls that are not a map's outline."""
    return walls.drawn if isinstance(walls, MappedWalls) else walls.segments


def worth_showing(bounds: Floats, walls: Walls | None) -> Floats:
    """(d, 2): the bounds, less the solid unknown that often makes up most of a map."""
    if not isinstance(walls, MappedWalls) or not walls.unknown_is_blocked or not len(walls):
        return bounds
    ends = walls.segments.reshape(-1, 2)
    border = 0.04 * np.ptp(ends, axis=0).max()
    box = np.column_stack([ends.min(axis=0) - border, ends.max(axis=0) + border])
    return np.clip(box, bounds[:, :1], bounds[:, 1:])


def near_box(segments: Floats, box: Floats) -> Bools:
    """Which of `segments` (S, 4) may show in `box` (2, 2)."""
    x0, y0, x1, y1 = segments.T
    (left, right), (bottom, top) = box
    across = (np.maximum(x0, x1) >= left) & (np.minimum(x0, x1) <= right)
    return across & (np.maximum(y0, y1) >= bottom) & (np.minimum(y0, y1) <= top)


def solids(walls: Walls, box: Floats, size: tuple[int, int]) -> Image.Image:
    """What fills each pixel of a picture of `box` (2, 2): FREE, UNKNOWN, OCCUPIED or SOLID.

    `size` is the picture's width and height, and its first row is the top.
    """
    image = _cells(walls, box, size) if isinstance(walls, MappedWalls) else Image.new("L", size)
    pen = ImageDraw.Draw(image)
    for corners in walls.polygons:
        if np.all(corners.max(axis=0) >= box[:, 0]) and np.all(corners.min(axis=0) <= box[:, 1]):
            pen.polygon(_to_pixels(corners, box, size).ravel().tolist(), fill=SOLID)
    return image


def thumbnail(walls: Walls, box: Floats, longest_side: int) -> Image.Image:
    """`solids`, with the walls that are too thin to fill a pixel drawn as OCCUPIED."""
    extent = np.ptp(box, axis=1)
    width, height = np.ceil(extent / extent.max() * longest_side).astype(int).tolist()
    size = (width, height)
    image = solids(walls, box, size)
    pen = ImageDraw.Draw(image)
    drawn = drawn_segments(walls)
    for ends in _to_own_pixels(drawn[near_box(drawn, box)].reshape(-1, 2, 2), box, size):
        pen.line(ends.ravel().tolist(), fill=OCCUPIED, width=1 + longest_side // 400)
    if isinstance(walls, MappedWalls):
        occupied = np.argwhere(walls.map.cells == OCCUPIED)[:, ::-1] + 0.5
        pen.point(_to_pixels(walls.map.to_world(occupied), box, size).ravel().tolist(), OCCUPIED)
    return image


def _to_pixels(points: Floats, box: Floats, size: tuple[int, int]) -> Floats:
    shares = (points - box[:, 0]) / np.ptp(box, axis=1)
    pixels = (shares * [1, -1] + np.array([0, 1])) * size
    return np.clip(pixels, -1e8, 1e8)  # Pillow counts in 32 bits


def _to_own_pixels(points: Floats, box: Floats, size: tuple[int, int]) -> Floats:
    """`_to_pixels`, where a point on the right or bottom edge belongs to the last pixel."""
    pixels = _to_pixels(points, box, size)
    return np.where(pixels <= size, np.minimum(pixels, np.subtract(size, 1)), pixels)


def _cells(walls: MappedWalls, box: Floats, size: tuple[int, int]) -> Image.Image:
    occupancy = walls.map
    cos = math.cos(occupancy.yaw)
    sin = math.sin(occupancy.yaw)
    to_cells = np.array([[cos, sin], [-sin, cos]]) / occupancy.resolution
    pixel = np.ptp(box, axis=1) / size * [1, -1]  # m, rightward and downward
    top_left = np.array([box[0, 0], box[1, 1]]) - occupancy.origin
    affine = np.column_stack([to_cells * pixel, to_cells @ top_left]).ravel().tolist()
    cells = Image.fromarray(occupancy.cells)  # on the same memory
    return cells.transform(size, Image.Transform.AFFINE, affine, fillcolor=UNKNOWN)
