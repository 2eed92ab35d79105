"""Random floor plans: a corridor with rooms on both sides, side corridors, doors and tables.

Every room has a door to the main corridor, and there is a way all round every table. So all of
the floor is connected.
"""

from itertools import pairwise

import numpy as np

from safely_gym.arrays import Floats
from safely_gym.model.observed_walls import MAX_SEGMENTS

SMALLEST = (12.0, 10.0)  # m, along x and y
LARGEST = (30.0, 24.0)  # m: even with the narrowest rooms, the walls then fit in MAX_SEGMENTS

# Lengths are in m. A pair is the range of a uniform draw.
_CORRIDOR_WIDTH = (1.8, 2.2)
_CORRIDOR_PLACE = (0.4, 0.6)  # as a share of the building's depth
_ROOM_WIDTH = (3.6, 5.6)
_DOOR_WIDTH = (1.0, 1.4)
_DOOR_TO_CORNER = 0.3
_TABLE_SIDE = (0.6, 1.8)
_ROUND_TABLE = 1.2  # left free on each side
_SIDE_CORRIDOR_CHANCE = 0.7  # on each side of the main one
_SIDE_DOOR_CHANCE = 0.8  # from a room to a side corridor
_CONNECTING_DOOR_CHANCE = 0.4  # from a room to the next
_TABLE_CHANCE = 0.7

Span = tuple[float, float]


def draw_floor_plan(bounds: Floats, generator: np.random.Generator) -> Floats:
    """A plan that fills `bounds` (2, 2), as the observation's `walls` (MAX_SEGMENTS, 4), in m."""
    plan = _Plan(generator)
    (left, right), (bottom, top) = bounds.tolist()
    for y in (bottom, top):
        plan.add_wall((left, right), y, along_x=True)
    for x in (left, right):
        plan.add_wall((bottom, top), x, along_x=False)
    middle = bottom + generator.uniform(*_CORRIDOR_PLACE) * (top - bottom)
    half_width = generator.uniform(*_CORRIDOR_WIDTH) / 2
    plan.add_wing((left, right), front=middle - half_width, back=bottom)
    plan.add_wing((left, right), front=middle + half_width, back=top)
    return plan.padded()


class _Plan:
    def __init__(self, generator: np.random.Generator) -> None:
        self._generator = generator
        # Every wall runs toward +x or +y, so that no chain of them closes as a table's edges do.
        self._walls: list[tuple[float, ...]] = []
        self._tables: list[Floats] = []

    def add_wall(self, span: Span, at: float, along_x: bool, door_chance: float = 0.0) -> None:
        pieces = [span]
        if self._generator.random() < door_chance:
            width = self._generator.uniform(*_DOOR_WIDTH)
            last = span[1] - _DOOR_TO_CORNER - width
            door = self._generator.uniform(span[0] + _DOOR_TO_CORNER, last)
            pieces = [(span[0], door), (door + width, span[1])]
        for low, high in pieces:
            self._walls.append((low, at, high, at) if along_x else (at, low, at, high))

    def add_wing(self, span: Span, front: float, back: float) -> None:
        """The rooms on one side of the main corridor, whose wall is at y = `front`."""
        depth = (min(front, back), max(front, back))
        blocks = [span]
        if self._generator.random() < _SIDE_CORRIDOR_CHANCE:
            width = self._generator.uniform(*_CORRIDOR_WIDTH)
            x = self._generator.uniform(span[0] + _ROOM_WIDTH[0], span[1] - _ROOM_WIDTH[0] - width)
            blocks = [(span[0], x), (x + width, span[1])]
            for side in (x, x + width):
                self.add_wall(depth, side, along_x=False, door_chance=_SIDE_DOOR_CHANCE)
        for block in blocks:
            edges = self._room_edges(block)
            for x in edges[1:-1]:
                self.add_wall(depth, x, along_x=False, door_chance=_CONNECTING_DOOR_CHANCE)
            for room in pairwise(edges):
                self.add_wall(room, front, along_x=True, door_chance=1.0)
                if self._generator.random() < _TABLE_CHANCE:
                    self._add_table(np.array([room, depth]))

    def padded(self) -> Floats:
        tables = self._tables[: (MAX_SEGMENTS - len(self._walls)) // 4]
        segments = np.vstack([self._walls, *tables])
        return np.pad(segments, ((0, MAX_SEGMENTS - len(segments)), (0, 0)))

    def _room_edges(self, block: Span) -> list[float]:
        length = block[1] - block[0]
        count = max(int(length / self._generator.uniform(*_ROOM_WIDTH)), 1)
        spare = length - count * _ROOM_WIDTH[0]
        widths = _ROOM_WIDTH[0] + spare * self._generator.dirichlet(np.full(count, 2.0))
        return [block[0], *(block[0] + np.cumsum(widths[:-1])).tolist(), block[1]]

    def _add_table(self, room: Floats) -> None:
        free = np.ptp(room, axis=1) - 2 * _ROUND_TABLE
        if free.min() < _TABLE_SIDE[0]:
            return
        size = self._generator.uniform(_TABLE_SIDE[0], np.minimum(free, _TABLE_SIDE[1]))
        corner = room[:, 0] + _ROUND_TABLE + self._generator.uniform(0, free - size)
        corners = corner + size * np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
        self._tables.append(np.hstack([corners, np.roll(corners, -1, axis=0)]))
