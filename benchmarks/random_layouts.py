"""Walls and standing balls for generated tasks, put only where they leave a given drive room.

Lengths here are in units of the task's scale, in which a drive is about 20 long.
"""

import math
from typing import Any

import numpy as np
import shapely

from safely_gym.arrays import Floats


class Layout:
    """What stands round a drive (P, d) within `bounds` (d, 2), on the way to `goal` (d,).

    Everything stays `gap` further from the drive than the robot's `radius` needs.
    """

    def __init__(
        self,
        random: np.random.Generator,
        drive: Floats,
        goal: Floats,
        bounds: Floats,
        radius: float,
        gap: float,
    ) -> None:
        self.lines: list[Floats] = []
        self.polygons: list[Floats] = []
        self.balls: list[tuple[Floats, float]] = []  # each centre, and its distance of contact
        self._random = random
        self._drive = drive
        self._goal = goal
        self._bounds = bounds
        self._radius = radius
        self._gap = gap
        # A buffer's arcs are chords, which fall a little short.
        self._tube = shapely.LineString(drive[:, :2]).buffer(1.03 * (radius + gap))

    def add_barriers(self) -> None:
        """Walls right across the hall and the direct line, with a door wherever the drive is."""
        reach = np.ptp(self._bounds, axis=1).sum()
        for _ in range(self._random.integers(1, 4)):
            self._add_line(self._across([[0, -reach], [0, reach]]))

    def add_pockets(self) -> None:
        """U-shaped traps on the direct line that open towards the start."""
        for _ in range(self._random.integers(1, 4)):
            depth, width = self._random.uniform(1, 3, 2)
            self._add_line(
                self._across([[-depth, -width], [0, -width], [0, width], [-depth, width]])
            )

    def add_rooms(self) -> None:
        """A turned grid of rooms, in which some walls are missing."""
        side = self._random.uniform(2.5, 5)
        corners = side * (np.mgrid[-3:4, -3:4].reshape(2, 1, -1).T + self._random.random(2))
        walls = np.vstack([corners + np.array([[0, 0], step]) for step in side * np.eye(2)])
        for wall in self._across(walls)[self._random.random(len(walls)) < 0.75]:
            self._add_line(wall)

    def add_corridor(self) -> None:
        """Walls along both sides of the drive, or of a part of it."""
        count = len(self._drive)
        first, last = np.sort(self._random.integers(-count // 2, 3 * count // 2, 2))
        part = self._drive[np.clip(first, 0, count // 2) : max(last, 3 * count // 4)]
        width = (self._radius + self._gap) * self._random.uniform(1.2, 2.5)
        outline = shapely.LineString(part).buffer(width).simplify(0.1 * width).boundary
        for ring in shapely.get_parts(outline):
            self._add_line(shapely.get_coordinates(ring))

    def add_polygons(self) -> None:
        """Solid clutter, much of it concave."""
        for _ in range(self._random.integers(10, 60)):
            count = self._random.integers(4, 9)
            angles = (np.arange(count) + self._random.uniform(0, 0.8, count)) * math.tau / count
            reach = self._random.uniform(0.3, 2) * self._random.uniform(0.3, 1, (count, 1))
            corners = self._place() + reach * np.column_stack([np.cos(angles), np.sin(angles)])
            if not self._tube.intersects(shapely.Polygon(corners)):
                self.polygons.append(corners)

    def add_balls(self) -> None:
        """Standing balls, many of them as large as the drive lets them be."""
        for _ in range(self._random.integers(8, 50)):
            self._add_ball(self._place(), self._random.uniform(0.3, 2.0))

    def add_fence(self) -> None:
        """A curved row of overlapping balls across the direct line."""
        size = self._random.uniform(0.3, 0.7)
        aside = size * np.arange(-8, 9)
        for centre in self._across(np.column_stack([-0.15 * aside**2, aside])):
            self._add_ball(centre, size)

    def _place(self) -> Floats:
        """A point near the direct line or near the drive."""
        start = self._drive[0]
        if self._random.random() < 0.5:
            on_line = start + self._random.random() * (self._goal - start)
            return on_line + self._random.normal(0, 0.7, len(start))
        return self._random.choice(self._drive) + self._random.normal(0, 2.5, len(start))

    def _across(self, points: Any) -> Floats:
        """`points` (..., 2) in a frame on the direct line, with x roughly towards the goal."""
        way = self._goal - self._drive[0]
        angle = math.atan2(way[1], way[0]) + self._random.uniform(-0.5, 0.5)
        turn = np.array([[math.cos(angle), math.sin(angle)], [-math.sin(angle), math.cos(angle)]])
        return self._drive[0] + self._random.uniform(0.15, 0.85) * way + np.asarray(points) @ turn

    def _add_line(self, points: Floats) -> None:
        for piece in shapely.get_parts(shapely.LineString(points).difference(self._tube)):
            if piece.length > 0.01:
                self.lines.append(shapely.get_coordinates(piece))

    def _add_ball(self, centre: Floats, size: float) -> None:
        legs = np.diff(self._drive, axis=0)
        offsets = centre - self._drive[:-1]
        shares = np.clip((offsets * legs).sum(axis=1) / ((legs**2).sum(axis=1) + 1e-30), 0, 1)
        free = np.linalg.norm(offsets - shares[:, None] * legs, axis=1).min() - self._gap
        if free > 0.15:
            self.balls.append((centre, min(size, free)))


FURNISHINGS = {
    "barriers": Layout.add_barriers,
    "pockets": Layout.add_pockets,
    "rooms": Layout.add_rooms,
    "corridor": Layout.add_corridor,
    "polygons": Layout.add_polygons,
    "balls": Layout.add_balls,
    "fence": Layout.add_fence,
}
