"""The worlds of maps.py, and their shortest ways.

Those come from fast marching on the map's cells, which shares nothing with the planners' routes.
"""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import skfmm
from scipy.ndimage import distance_transform_edt, label

from safely_gym.arrays import Bools, Floats
from safely_gym.model.walls.occupancy import MappedWalls
from safely_gym.model.walls.ros_map import read_map

RADIUS = 0.2  # m, of the robot in buildings and of the car
TOLERANCE = 0.1  # m, of a goal in a building
END_ROOM = 0.1  # m that a trip's start and goal have beyond the radius
LEAST_TRIP = 2.0  # m from start to goal
_COMMON = {"dt": 0.1, "sensor": {"noise": 1e-4}}


class Trip(NamedTuple):
    start: Floats  # x, y and heading
    goal: Floats
    shortest: float  # m, to within the goal's tolerance


class Floor:
    """A map's cells, with the distance from the centre of each to the nearest blocked one."""

    def __init__(self, file: Path) -> None:
        self._map = read_map(file)
        self.resolution = self._map.resolution
        blocked = MappedWalls(self._map, True, np.empty((0, 4)), []).grid.blocked
        to_centres = distance_transform_edt(np.pad(~blocked, 1))[1:-1, 1:-1]
        self.clearance = (to_centres - 0.5) * self.resolution

    def positions(self, cells: Any) -> Floats:
        """The centres (..., 2) of cells (..., 2), which are given as row and column."""
        return self._map.to_world(np.asarray(cells)[..., ::-1] + 0.5)

    def distances(self, cell: Any, passable: Bools) -> Floats:
        """The length of the shortest way from `cell` to each cell, or infinity."""
        front = np.ones(passable.shape)
        front[tuple(cell)] = 0
        marched = skfmm.distance(np.ma.MaskedArray(front, ~passable), dx=self.resolution)
        return np.ma.filled(marched, np.inf)


def trips(file: Path, first_seed: int, count: int) -> Iterator[Trip]:
    """One random trip for each seed, within the largest region that the robot surely fits in."""
    floor = Floor(file)
    regions, _ = label(floor.clearance > RADIUS + floor.resolution / 2)
    largest = regions == 1 + np.bincount(regions.ravel())[1:].argmax()
    cells = np.argwhere(largest & (floor.clearance > RADIUS + END_ROOM))
    for seed in range(first_seed, first_seed + count):
        random = np.random.default_rng(seed)
        ends = random.choice(cells, 2)
        while math.dist(*ends) * floor.resolution < LEAST_TRIP:
            ends = random.choice(cells, 2)
        shortest = floor.distances(ends[0], floor.clearance > RADIUS)[tuple(ends[1])]
        start, goal = floor.positions(ends)
        yield Trip(np.append(start, random.uniform(-math.pi, math.pi)), goal, shortest - TOLERANCE)


def lap_goals(file: Path, count: int) -> tuple[Floats, Floats, float]:
    """The start, `count` goals evenly round a track through the origin, and the lap's length."""
    floor = Floor(file)
    cells = np.argwhere(floor.clearance > RADIUS)
    points = floor.positions(cells)
    away = np.linalg.norm(points, axis=1)
    # The middle of the track near the origin shows which way it runs. The lap starts towards −x.
    clearance = floor.clearance[tuple(cells.T)]
    regions, _ = label(floor.clearance > RADIUS)
    on_track = regions[tuple(cells.T)] == regions[tuple(cells[away.argmin()])]
    near = points[on_track & (away < 5)]
    along = np.linalg.eigh(np.cov(near.T))[1][:, -1]
    along *= -np.sign(along[0])

    # With the track cut just behind the start, the distance from the start runs round the lap.
    passable = floor.clearance > RADIUS
    passable[tuple(cells[(np.abs(points @ along + 0.3) < 0.15) & (away < 5)].T)] = False
    progress = floor.distances(cells[away.argmin()], passable)[tuple(cells.T)]
    lap = progress[np.isfinite(progress)].max()
    goals = [
        points[(clearance * (np.abs(progress - mark) < 0.2)).argmax()]
        for mark in np.linspace(0, lap - 0.2, count + 1)[1:]
    ]
    return np.array([0.0, 0.0, math.atan2(along[1], along[0])]), np.array(goals), lap


def building_world(file: Path, start: Floats, goal: Floats) -> dict[str, Any]:
    """A differential drive of 0.5 m/s and 1.5 rad/s, which gains either in half a second."""
    robot = {
        "model": "differential_drive",
        "start": start.tolist(),
        "goal": goal.tolist(),
        "goal_tolerance": TOLERANCE,
        "radius": RADIUS,
        "max_speed": 0.5,
        "max_turn_rate": 1.5,
        "control_bounds": [[-1.0, 1.0], [-3.0, 3.0]],
    }
    return _COMMON | {"map": {"file": str(file)}, "robot": robot}


def track_world(file: Path, start: Floats, goal: Floats) -> dict[str, Any]:
    """A model car of a tenth of full size, at up to 3 m/s and with no reverse."""
    robot = {
        "model": "bicycle",
        "start": start.tolist(),
        "goal": goal.tolist(),
        "goal_tolerance": 0.5,
        "radius": RADIUS,
        "wheelbase": 0.33,
        "control_bounds": [[0.0, 3.0], [-0.4, 0.4]],
    }
    return _COMMON | {"max_steps": 1500, "map": {"file": str(file)}, "robot": robot}


def barn_world(cylinders: Floats) -> dict[str, Any]:
    """A world of the BARN challenge, with its `cylinders` (N, 2) as standing obstacles."""
    robot = {
        "model": "differential_drive",
        "start": [-2.25, 3.0, 1.57],
        "goal": [-2.25, 13.0],
        "goal_tolerance": 1.0,
        "radius": 0.333,
        "max_speed": 2.0,
        "max_turn_rate": 2.0,
        "control_bounds": [[-2.0, 2.0], [-4.0, 4.0]],
    }
    obstacles = [{"start": centre, "radius": 0.333 + 0.075} for centre in cylinders.tolist()]
    bounds = [[-4.5, 0.0], [0.0, 15.0]]
    return _COMMON | {"max_steps": 1000, "bounds": bounds, "robot": robot, "obstacle": obstacles}
