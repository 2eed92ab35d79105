"""Getting round what is wider than the horizon: a wall, or a pocket.

When plans stop getting nearer to the goal, a shortest path on a grid says which way to go, and
the planner aims at the farthest point of it that it can head straight for.
"""

import itertools
import math

import numpy as np

from safely_gym.arrays import Floats, Ints
from safely_gym.model.world import World
from safely_gym.planning.parts import Part, Step
from safely_gym.planning.risk.gaussian import level_of

_CELLS = 8000
_STALLS_BEFORE_MAPPING_ALL = 8
_SOLID, _RISKY = 1000.0, 20.0  # the extra cost of a metre inside an obstacle, or its keep-out set


class Detour(Part):
    def __init__(self, world: World) -> None:
        self._world = world
        self._level = level_of(world.safety.risk / 20)

    def update(self, step: Step) -> None:
        dimension = self._world.dimension
        if step.last and step.last.arrival < 0:
            self._note(step.last.states[:, :dimension])
        step.target = self._target(step.state[:dimension], step, step.goal)

    def reset(self) -> None:
        self._goal: list[float] = []
        self._nearest, self._waited, self._stalls = math.inf, 0, 0
        self._map: _Map | None = None

    def _target(self, position: Floats, step: Step, goal: Floats) -> Floats:
        """Where to aim at this step: the goal, unless a detour is under way."""
        world = self._world
        if self._goal and math.dist(goal, self._goal) > world.robot.goal_tolerance:
            self.reset()
        self._goal = self._goal or goal.tolist()
        horizon = world.safety.horizon
        if self._waited > max(horizon // 2, 5) * (2 if self._map else 1):
            self._stalls, self._waited = self._stalls + 1, 0
            self._map = self._draw_map(position, step, goal)
        waypoint = self._map.waypoint(position) if self._map else None
        if waypoint is None and self._map:
            self._map, self._nearest, self._waited, self._stalls = None, math.inf, 0, 0
        return goal if waypoint is None else waypoint

    def _note(self, planned: Floats) -> None:
        """Take in the positions (T + 1, d) just planned."""
        tolerance, distance = self._world.robot.goal_tolerance, math.dist(planned[-1], self._goal)
        if not self._map and (distance < self._nearest - tolerance or distance < tolerance):
            self._nearest, self._waited, self._stalls = distance, 0, 0
        else:
            self._waited += 1

    def _draw_map(self, position: Floats, step: Step, goal: Floats) -> "_Map | None":
        """Of the obstacles as they will be at the end of the horizon, if they bar the way.

        Those that move are left out until the wait has been long: going round a crowd is slower
        than waiting for a gap in it.
        """
        world = self._world
        forecast = step.forecast()
        rows = step.beliefs.present[forecast.obstacle] != 0
        mean = forecast.mean[rows]
        centres = mean[:, -1]
        radii = world.obstacles.radius[forecast.obstacle[rows]]
        now, later = np.einsum("ktii->kti", forecast.covariance[rows][:, [0, -1]]).max(axis=2).T
        motion = np.linalg.norm(mean[:, -1] - mean[:, 0], axis=1)
        stands = motion + np.sqrt(np.abs(later - now)) < 1.5 * radii
        stands |= self._stalls > _STALLS_BEFORE_MAPPING_ALL
        centres, radii = centres[stands], radii[stands]
        margins = self._level * np.sqrt(later[stands])
        # No way round leads to a goal inside a keep-out set; waiting or measuring does.
        margins *= np.linalg.norm(centres - goal, axis=1) > radii + margins
        way = goal - position
        shares = np.clip((centres - position) @ way / (way @ way + 1e-12), 0, 1)
        beside = np.linalg.norm(position + shares[:, None] * way - centres, axis=1)
        if np.all(beside > 1.5 * radii + margins):
            return None
        return _Map(world, centres, radii, margins, goal)


class _Map:
    """The cost of crossing each cell, and each cell's next one on the cheapest way to the goal."""

    def __init__(
        self, world: World, centres: Floats, radii: Floats, margins: Floats, goal: Floats
    ) -> None:
        self._low, extent = world.bounds[:, 0], np.ptp(world.bounds, axis=1)
        side = (extent.prod() / _CELLS) ** (1 / world.dimension)
        self._shape = np.clip(np.round(extent / side), 2, _CELLS // 4).astype(np.int64)
        self._size = extent / self._shape
        self._cost = self._crossing_costs(centres - self._low, radii, margins).ravel()
        self._totals, self._next = self._cheapest_ways(int(self._cells(goal)))

    def waypoint(self, position: Floats) -> Floats | None:
        """The farthest point on the way that a straight line reaches as cheaply; None at last."""
        way = [int(self._cells(position))]
        while self._next[way[-1]] >= 0:
            way.append(self._next[way[-1]])
        if len(way) < 6:
            return None
        picks = np.array(way)[np.unique(np.linspace(4, len(way) - 1, 24).astype(np.int64))]
        points = (
            self._low + (np.column_stack(np.unravel_index(picks, self._shape)) + 0.5) * self._size
        )
        shares = np.linspace(0, 1, 2 * self._shape.max())[:, None, None]
        crossed = self._cost[self._cells(position + shares * (points - position))]
        straight = crossed.mean(axis=0) * np.linalg.norm(points - position, axis=1)
        allowed = 1.05 * (self._totals[way[0]] - self._totals[picks]) + self._size.max()
        farthest = np.flatnonzero(straight <= allowed).max(initial=0)
        return None if farthest == len(picks) - 1 else points[farthest]

    def _cells(self, points: Floats) -> Ints:
        indices = np.moveaxis((points - self._low) / self._size, -1, 0).astype(np.int64)
        return np.asarray(np.ravel_multi_index(tuple(indices), tuple(self._shape), mode="clip"))

    def _crossing_costs(self, centres: Floats, radii: Floats, margins: Floats) -> Floats:
        solid, risky = np.zeros((2, *self._shape), dtype=np.bool_)
        radii = radii + 0.75 * self._size.max()  # no gaps between touching obstacles
        for centre, radius, margin in zip(centres, radii, margins, strict=True):
            corners = (centre + np.array([[-1], [1]]) * (radius + margin)) / self._size + [[0], [1]]
            first, last = np.clip(corners, 0, self._shape).astype(np.int64)
            window = tuple(map(slice, first, last))
            squared = sum(
                ((index + 0.5) * size - middle) ** 2
                for index, size, middle in zip(np.ogrid[window], self._size, centre, strict=True)
            )
            solid[window] |= squared < radius**2
            risky[window] |= squared < (radius + margin) ** 2
        return 1 + _SOLID * solid + _RISKY * risky

    def _cheapest_ways(self, goal: int) -> tuple[Floats, list[int]]:
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import dijkstra

        cells = np.arange(len(self._cost)).reshape(self._shape)
        sides = {-1: slice(1, None), 0: slice(None), 1: slice(None, -1)}
        starts, ends, costs = [], [], []
        for move in itertools.product((-1, 0, 1), repeat=cells.ndim):
            if move > (0,) * cells.ndim:  # each pair of neighbours once
                starts.append(cells[tuple(sides[step] for step in move)].ravel())
                ends.append(cells[tuple(sides[-step] for step in move)].ravel())
                length = np.linalg.norm(move * self._size)
                costs.append(length * (self._cost[starts[-1]] + self._cost[ends[-1]]) / 2)
        edges = np.concatenate(starts).astype(np.int32), np.concatenate(ends).astype(np.int32)
        graph = coo_array((np.concatenate(costs), edges), shape=(cells.size, cells.size))
        totals, following = dijkstra(graph, directed=False, indices=goal, return_predecessors=True)
        return totals, following.tolist()
