"""Fitting the crossings of a recorded scene between a world's walls."""

import numpy as np

from safely_gym.arrays import Bools, Floats, Ints
from safely_gym.errors import InputError
from safely_gym.model.walls.geometry import Walls
from safely_gym.model.walls.roadmap import Roadmap
from safely_gym.model.world import World
from safely_gym.tracks.recording import Recording

_SHORTEST = 2.0  # m, of a crossing that walls have cut short
_ELBOW_ROOM = 0.2  # m at each end, beyond the robot's radius and margin
_STOPS = 65  # places along a route at which it may end
_MARKS = 1000  # recorded positions that say where the people are
_MOST_REGIONS = 8


class WalledCrossings:
    """The routes of `crossings.plan_routes`, cut short so that the robot can get from end to end.

    Attributes:
        routes: (2, routes, 2, 2) as given. One that does not fit is replaced by one that does.
    """

    def __init__(self, world: World, walls: Walls, recording: Recording, routes: Floats) -> None:
        self._walls = walls
        self._radius = world.robot.radius + world.safety.margin
        self._roadmap = Roadmap(world.bounds, walls, world.robot.radius, room=world.safety.margin)
        shares = np.linspace(0, 1, _STOPS)[:, None]
        stops = (1 - shares) * routes[:, :, :1] + shares * routes[:, :, 1:]
        regions = self._regions(recording, stops.reshape(-1, 2)).reshape(stops.shape[:-1])
        cut = np.zeros_like(routes)
        for route in np.ndindex(routes.shape[:2]):
            if (labels := regions[route]).max() >= 0:
                inside = np.flatnonzero(labels == np.bincount(labels[labels >= 0]).argmax())
                cut[route] = stops[route][inside[[0, -1]]]
        fits = np.linalg.norm(cut[:, :, 1] - cut[:, :, 0], axis=-1) >= _SHORTEST
        if not fits.any():
            raise InputError(
                f"{world.name}: its walls leave the robot no crossing of {_SHORTEST:g} m among the "
                f"people of {recording.name}. Are both in the same frame, and in metres?"
            )
        self.routes = _only(cut, fits)

    def joined_to(self, position: Floats, tolerance: float, key: str) -> Floats:
        """Only the `routes` with a way to within `tolerance` of the `key` at `position` (2,)."""
        ends = self.routes[:, :, 0]
        joined = self._reaches(ends.reshape(-1, 2), position, tolerance).reshape(ends.shape[:2])
        if not joined.any():
            raise InputError(
                f"reset options: {key} {position.tolist()} is walled off from the people, so the "
                "other end cannot be drawn. Give both start and goal."
            )
        return _only(self.routes, joined)

    def _regions(self, recording: Recording, points: Floats) -> Ints:
        """(P,): the region with people in it that each of `points` (P, 2) lies in, or −1."""
        marks = recording.position[:: 1 + len(recording.position) // _MARKS]
        marks = marks[self._has_room(marks)]
        regions = np.full(len(points), -1)
        is_open = self._has_room(points)
        for region in range(_MOST_REGIONS):
            if not len(marks):
                break
            hub = np.linalg.norm(marks - np.median(marks, axis=0), axis=1).argmin()
            left = np.flatnonzero(is_open & (regions < 0))
            reached = self._reaches(np.vstack([points[left], marks]), marks[hub], tolerance=0.0)
            regions[left[reached[: len(left)]]] = region
            marks = marks[~reached[len(left) :]]
        return regions

    def _has_room(self, points: Floats) -> Bools:
        return self._walls.distance(points) > self._radius + _ELBOW_ROOM

    def _reaches(self, points: Floats, goal: Floats, tolerance: float) -> Bools:
        ways = self._roadmap.ways_to(goal, tolerance)
        return np.isfinite(self._roadmap.directions(points, ways)[1])


def _only(routes: Floats, kept: Bools) -> Floats:
    """`routes` in the same shape, filled with the `kept` ones. A kind with none borrows."""
    kinds = [routes[kind, kept[kind]] if kept[kind].any() else routes[kept] for kind in range(2)]
    return np.array([np.resize(kind, routes.shape[1:]) for kind in kinds])
