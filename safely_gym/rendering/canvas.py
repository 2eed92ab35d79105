"""An array of pixels to draw on. Marks take arrays, and broadcast their colours and opacities."""

from functools import cache, lru_cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from safely_gym.errors import printable
from safely_gym.rendering.backend import pygame
from safely_gym.rendering.raster import Pixels, draw_ellipses, draw_strokes
from safely_gym.rendering.theme import INK, Colour


class Canvas:
    def __init__(self, pixels: Pixels) -> None:
        self.pixels = pixels
        self.height, self.width = pixels.shape[:2]
        self.surface = as_surface(pixels)

    def ellipses(
        self,
        centres: ArrayLike,
        shapes: ArrayLike,
        colour: ArrayLike,
        opacity: ArrayLike = 1.0,
        outline: float = 0.0,
    ) -> None:
        """{x: (x − centre)ᵀ shape⁻¹ (x − centre) ≤ 1}, filled unless `outline` gives a width."""
        centres, shapes = np.asarray(centres), np.asarray(shapes)
        marks = np.empty((*centres.shape[:-1], 9))
        marks[..., :2], marks[..., 2:4], marks[..., 4] = (
            centres,
            shapes[..., 0, :],
            shapes[..., 1, 1],
        )
        marks[..., 5:8], marks[..., 8] = colour, opacity
        draw_ellipses(self.pixels, marks.reshape(-1, 9), float(outline))

    def discs(
        self,
        centres: ArrayLike,
        radius: ArrayLike,
        colour: ArrayLike,
        opacity: ArrayLike = 1.0,
        outline: float = 0.0,
    ) -> None:
        shapes = np.multiply.outer(np.square(radius), np.eye(2))
        self.ellipses(centres, shapes, colour, opacity, outline)

    def strokes(
        self,
        starts: ArrayLike,
        ends: ArrayLike,
        width: ArrayLike,
        colour: ArrayLike,
        opacity: ArrayLike = 1.0,
    ) -> None:
        marks = np.empty((*np.shape(ends)[:-1], 9))
        marks[..., :2], marks[..., 2:4], marks[..., 4] = starts, ends, width
        marks[..., 5:8], marks[..., 8] = colour, opacity
        draw_strokes(self.pixels, marks.reshape(-1, 9))

    def line(
        self, points: ArrayLike, width: ArrayLike, colour: ArrayLike, opacity: ArrayLike = 1.0
    ) -> None:
        points = np.asarray(points)
        self.strokes(points[:-1], points[1:], width, colour, opacity)

    def polygon(self, corners: ArrayLike, colour: Colour, opacity: float = 1.0) -> None:
        """Its edge is jagged until a line is drawn over it."""
        corners = np.asarray(corners)
        if not np.all(np.abs(corners) < 1e5):
            return
        low, high = np.floor(corners.min(axis=0)), np.ceil(corners.max(axis=0))
        box = pygame.Rect(low.tolist(), (high - low + 1).tolist()).clip(self.surface.get_rect())
        layer = pygame.Surface(box.size, pygame.SRCALPHA)
        inside = np.rint(corners - box.topleft).tolist()
        pygame.draw.polygon(layer, (*colour, round(255 * opacity)), inside)
        self.surface.blit(layer, box)

    def text(
        self,
        words: str,
        at: ArrayLike,
        size: int = 12,
        colour: Colour = INK,
        anchor: str = "midleft",
        bold: bool = False,
        room: int = 10_000,
    ) -> pygame.Rect:
        """Write `words`, shortened to `room` pixels, and return the box that they take."""
        image = lettering(words, size, colour, bold, room)
        x, y = np.asarray(at).tolist()
        box = image.get_rect(**{anchor: (round(x + 0.5), round(y + 0.5))})
        self.surface.blit(image, box)
        return box


def as_surface(pixels: Pixels) -> pygame.Surface:
    """A surface on the same memory."""
    return pygame.image.frombuffer(pixels.data, (pixels.shape[1], pixels.shape[0]), "RGB")


@lru_cache(maxsize=1024)
def lettering(
    words: str, size: int, colour: Colour, bold: bool = False, room: int = 10_000
) -> pygame.Surface:
    words = printable(words[:200])
    try:
        _font(size, bold).size("")
    except pygame.error:  # someone's pygame.quit() has closed every font
        _font.cache_clear()
    font = _font(size, bold)
    while len(words) > 1 and font.size(words)[0] > room:
        words = words[:-2] + "…"
    return font.render(words if font.size(words)[0] else " ", True, colour)


@cache
def _font(size: int, bold: bool) -> pygame.font.Font:
    """Matplotlib's DejaVu Sans, so that pictures are alike everywhere; or else pygame's font."""
    pygame.font.init()
    package = find_spec("matplotlib")
    name = f"mpl-data/fonts/ttf/DejaVuSans{'-Bold' if bold else ''}.ttf"
    path = Path(package.origin).parent / name if package and package.origin else None
    if path and path.is_file():
        return pygame.font.Font(path, size)
    return pygame.font.Font(None, round(1.45 * size))
