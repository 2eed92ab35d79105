"""Walls, solid polygons and maps."""

import numpy as np
from PIL import Image

from safely_gym.arrays import Floats
from safely_gym.model.walls import picture
from safely_gym.model.walls.geometry import Walls
from safely_gym.model.walls.occupancy import FREE
from safely_gym.rendering import theme
from safely_gym.rendering.backend import pygame
from safely_gym.rendering.camera import Camera
from safely_gym.rendering.canvas import Canvas


def draw_walls(canvas: Canvas, camera: Camera, walls: Walls, floor: pygame.Rect) -> None:
    """Draw the walls that lie on `floor`, the part of the canvas that is within the bounds."""
    size = (canvas.width, canvas.height)
    view = camera.box_of(*size)
    canvas.surface.blit(coloured(picture.solids(walls, view, size)), floor, floor)
    drawn = picture.drawn_segments(walls)
    # A map's outline smooths its cells' edges, and shows walls that are thinner than a pixel.
    _draw_segments(canvas, camera, walls.segments[len(drawn) :], view, 1.0, theme.MUTED)
    _draw_segments(canvas, camera, drawn, view, 2.6, theme.OCCUPIED)


def coloured(kinds: Image.Image) -> pygame.Surface:
    """A picture from `model.walls.picture` in the theme's colours, clear where it is free."""
    surface = pygame.image.frombytes(kinds.tobytes(), kinds.size, "P")
    surface.set_palette(theme.WALL_COLOURS)
    surface.set_colorkey(FREE)
    return surface


def _draw_segments(
    canvas: Canvas,
    camera: Camera,
    segments: Floats,
    view: Floats,
    width: float,
    colour: theme.Colour,
) -> None:
    shown = np.compress(picture.near_box(segments, view), segments, axis=0)
    canvas.strokes(camera.project(shown[:, :2]), camera.project(shown[:, 2:]), width, colour)
