"""What lies under the episode: the floor or the far walls, with a grid and its scale in metres."""

import itertools
import math

import numpy as np

from safely_gym.arrays import Floats
from safely_gym.model.walls.geometry import Walls
from safely_gym.rendering import theme
from safely_gym.rendering.backend import pygame
from safely_gym.rendering.camera import WIDTH, Camera, corners
from safely_gym.rendering.canvas import Canvas
from safely_gym.rendering.walls import draw_walls


def draw_backdrop(canvas: Canvas, camera: Camera, bounds: Floats, walls: Walls | None) -> None:
    if len(bounds) == 2:
        _draw_floor(canvas, camera, bounds, walls)
    else:
        _draw_room(canvas, camera, bounds)


def _draw_floor(canvas: Canvas, camera: Camera, bounds: Floats, walls: Walls | None) -> None:
    half = np.array([WIDTH, camera.height]) / (2 * camera.scale) + 4 / camera.scale
    shown = np.clip(bounds, (camera.target - half)[:, None], (camera.target + half)[:, None])
    (left, bottom), (right, top) = np.rint(camera.project(shown.T)).astype(int)
    canvas.pixels[max(top, 0) : bottom, max(left, 0) : right] = 255
    rulings = []
    for axis in range(2):
        ticks = _ticks(shown[axis], camera.scale)
        ends = np.rint(camera.project(_rulings(shown.T, axis, ticks)))
        canvas.strokes(ends[0], ends[1], 1, theme.GRID)
        rulings.append((ticks, ends[0]))
    if walls is not None:
        floor = pygame.Rect(left, top, right - left, bottom - top)
        draw_walls(canvas, camera, walls, floor.clip(canvas.surface.get_rect()))
    for axis, (ticks, places) in enumerate(rulings):
        for tick, (x, y) in zip(ticks, places, strict=True):
            label = _label(tick, ticks)
            if axis == 0:
                canvas.text(
                    label, (x, min(bottom + 11, camera.height - 9)), 10, theme.MUTED, "center"
                )
            elif left > 7 * len(label) + 4:
                canvas.text(label, (left - 6, y), 10, theme.MUTED, "midright")
            else:
                canvas.text(label, (max(left, 0) + 3, y), 10, theme.MUTED, "bottomleft")
    outline = [(left, top), (right, top), (right, bottom), (left, bottom), (left, top)]
    canvas.line(outline, 1.2, theme.EDGE)


def _draw_room(canvas: Canvas, camera: Camera, bounds: Floats) -> None:
    far = np.where(camera.axes[2] > 0, bounds[:, 1], bounds[:, 0])
    near = bounds.sum(axis=1) - far
    ticks = [_ticks(interval, camera.scale) for interval in bounds]
    for normal in range(3):
        face = bounds.copy()
        face[normal] = far[normal]
        first, second = (axis for axis in range(3) if axis != normal)
        quad = np.tile(face[:, 0], (4, 1))
        quad[1:3, first], quad[2:, second] = face[first, 1], face[second, 1]
        canvas.polygon(camera.project(quad), theme.WHITE if normal == 2 else theme.WALL)
        for axis in (first, second):
            ends = camera.project(_rulings(face.T, axis, ticks[axis]))
            canvas.strokes(ends[0], ends[1], 1, theme.GRID)
    for a, b in itertools.combinations(corners(bounds), 2):
        if np.count_nonzero(a != b) == 1:
            in_front = np.allclose((a - near)[a == b], 0)
            canvas.line(camera.project(np.array([a, b])), 1.1, theme.EDGE, 0.3 if in_front else 0.9)
    # x and y are numbered along the floor's near edges, z up the left-hand one.
    edges = [(0, near[1], far[2]), (near[0], 0, far[2]), (far[0], near[1], 0)]
    for axis, outward in enumerate(np.array([(-5, 12), (14, 7), (-14, 0)])):
        points = np.tile(edges[axis], (len(ticks[axis]) + 1, 1))
        points[:, axis] = *ticks[axis], bounds[axis].mean()
        *places, middle = camera.project(points)
        for tick, place in zip(ticks[axis], places, strict=True):
            if bounds[axis, 0] < tick < bounds[axis, 1]:
                canvas.text(_label(tick, ticks[axis]), place + outward, 10, theme.MUTED, "center")
        canvas.text("xyz"[axis], middle + 2.4 * outward, 11, theme.MUTED, "center", bold=True)


def _rulings(box: Floats, axis: int, ticks: Floats) -> Floats:
    """(2, ticks, d): the ends of the lines across a flat box, given as its low and high corner."""
    ends = np.repeat(box[:, None], len(ticks), axis=1)
    ends[..., axis] = ticks
    return ends


def _ticks(interval: Floats, scale: float) -> Floats:
    """Round values, at least 36 pixels apart and farther where their labels are long."""
    least = max(36, 9 * math.log10(np.abs(interval).max() + 1) + 18) / scale
    power = 10.0 ** math.floor(math.log10(least))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least)
    return step * np.arange(math.ceil(interval[0] / step), math.floor(interval[1] / step) + 1.0)


def _label(tick: float, ticks: Floats) -> str:
    step = ticks[1] - ticks[0] if len(ticks) > 1 else 0.1
    return f"{tick + 0.0:.{max(0, math.ceil(-math.log10(step) - 0.01))}f}".replace("-", "−")
