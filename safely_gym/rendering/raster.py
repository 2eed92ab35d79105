"""Translucent, anti-aliased ellipses and strokes, placed to a fraction of a pixel.

pygame's own shapes snap to whole pixels and do not blend, and a call for each of a thousand
obstacles is slow. Each row of `marks` is five numbers of geometry in pixels, then red, green, blue
and opacity. Rows that hold a NaN, or lie off the picture, draw nothing.
"""

import math

import numpy as np
from numpy.typing import NDArray

from safely_gym.arrays import Floats
from safely_gym.compiled import inlined, kernel

Pixels = NDArray[np.uint8]  # (height, width, 3)


@inlined
def _span(low: float, high: float, size: int) -> tuple[int, int]:
    """The pixels from `low` to `high` that exist."""
    if not (low < size and high >= 0):
        return 0, 0
    return math.ceil(max(low, 0.0)), int(min(high, size - 1.0)) + 1


@inlined
def _blend(pixels: Pixels, y: int, x: int, mark: Floats, coverage: float) -> None:
    if coverage > 0:
        weight = int(256 * mark[8] * min(coverage, 1.0))
        for c in range(3):
            old = np.int64(pixels[y, x, c])
            pixels[y, x, c] = old + (((int(mark[5 + c]) - old) * weight + 128) >> 8)


@kernel
def draw_ellipses(pixels: Pixels, marks: Floats, outline: float) -> None:
    """Geometry: the centre x, y and the shape's xx, xy, yy. With `outline` 0 they are filled."""
    height, width = pixels.shape[0], pixels.shape[1]
    for mark in marks:
        xx, xy, yy = mark[2] + 0.25, mark[3], mark[4] + 0.25  # a flat one is a pixel thick
        determinant = xx * yy - xy * xy
        if not determinant > 0:
            continue
        minor = math.sqrt(determinant / ((xx + yy) / 2 + math.hypot((xx - yy) / 2, xy)))
        # The soft edge lies between two scaled copies; only there is a distance needed.
        band = (outline / 2 + 0.75) / minor
        outer, inner = (1 + band) ** 2 * yy, max(1 - band, 0.0) ** 2 * yy
        reach, stretch = math.sqrt(outer), math.sqrt(determinant) / yy
        top, bottom = _span(mark[1] - reach, mark[1] + reach, height)
        for y in range(top, bottom):
            dy = y - mark[1]
            middle = mark[0] + dy * xy / yy
            half = stretch * math.sqrt(max(outer - dy * dy, 0.0))
            x, right = _span(middle - half, middle + half, width)
            half = stretch * math.sqrt(max(inner - dy * dy, 0.0))
            first, last = _span(middle - half, middle + half, width) if half > 0 else (0, 0)
            while x < right:
                if first <= x < last:
                    if outline == 0:
                        for inside in range(x, last):
                            _blend(pixels, y, inside, mark, 1.0)
                    x = last
                    continue
                dx = x - mark[0]
                gx, gy = (yy * dx - xy * dy) / determinant, (xx * dy - xy * dx) / determinant
                level, slope = math.sqrt(max(gx * dx + gy * dy, 0.0)), math.sqrt(gx * gx + gy * gy)
                distance = (level - 1) * level / slope if slope > 0 else -minor
                depth = outline / 2 - abs(distance) if outline > 0 else -distance
                _blend(pixels, y, x, mark, depth + 0.5)
                x += 1


@kernel
def draw_strokes(pixels: Pixels, marks: Floats) -> None:
    """Geometry: x, y of each end, and the width. Only opaque strokes have round ends."""
    height, width = pixels.shape[0], pixels.shape[1]
    for mark in marks:
        x0, y0, run, rise = mark[0], mark[1], mark[2] - mark[0], mark[3] - mark[1]
        length, reach = math.sqrt(run * run + rise * rise), mark[4] / 2 + 0.5
        if not length < 1e12:
            continue
        ux, uy = (run / length, rise / length) if length > 0 else (1.0, 0.0)
        top, bottom = _span(y0 + min(rise, 0) - reach, y0 + max(rise, 0) + reach, height)
        for y in range(top, bottom):
            low, high = x0 + min(run, 0) - reach, x0 + max(run, 0) + reach
            if abs(uy) > 1e-6:
                crossing = x0 + (y - y0) * ux / uy
                low = max(low, crossing - reach / abs(uy))
                high = min(high, crossing + reach / abs(uy))
            left, right = _span(low, high, width)
            for x in range(left, right):
                along, across = (x - x0) * ux + (y - y0) * uy, (y - y0) * ux - (x - x0) * uy
                if mark[8] >= 1:
                    beyond = max(-along, along - length, 0.0)
                    coverage = reach - math.sqrt(across * across + beyond * beyond)
                else:  # round ends would overlap, and show as beads along a line
                    share = min(along + 0.5, length) - max(along - 0.5, 0.0)
                    coverage = min(reach - abs(across), 1.0) * max(share, 0.0)
                _blend(pixels, y, x, mark, coverage)
