"""Keeping enough of an episode to draw it."""

import base64
import io
from typing import Any

import gymnasium as gym
import numpy as np

from safely_gym.arrays import Floats
from safely_gym.evaluation.episode import Episode
from safely_gym.model.walls.geometry import Walls
from safely_gym.model.walls.picture import thumbnail, worth_showing

MAX_OBSTACLES = 40
MAX_POINTS = 400
MAX_TRAIL_POINTS = 50
MAX_MEASUREMENTS = 4000
WALL_PIXELS = 400


class Tracer(gym.Wrapper):
    """Notes where the obstacles are, at fewer and fewer of the steps as an episode grows long."""

    def reset(self, **arguments: Any) -> Any:
        observation, info = self.env.reset(**arguments)
        self._frames: list[np.ndarray] = []
        self._steps = 0
        self._stride = 1
        self._nearest = np.full(len(info["obstacle_positions"]), np.inf)
        self._note(observation, info)
        return observation, info

    def step(self, action: Any) -> Any:
        result = self.env.step(action)
        self._steps += 1
        self._note(result[0], result[4])
        return result

    def _note(self, observation: Any, info: Any) -> None:
        present = observation["obstacle_present"][:, None] > 0
        self._last = np.where(present, info["obstacle_positions"], np.nan)
        robot = observation["robot"][: self._last.shape[1]]
        self._nearest = np.fmin(self._nearest, np.linalg.norm(self._last - robot, axis=1))
        if self._steps % self._stride == 0:
            self._frames.append(self._last)
        if len(self._frames) > MAX_TRAIL_POINTS:
            self._frames = self._frames[::2]
            self._stride = 2 * self._stride

    def trace(self, episode: Episode) -> dict[str, Any]:
        """Plain data, seen from above, with the obstacles that came nearest."""
        world = self.env.unwrapped.world  # type: ignore[attr-defined]
        shown = np.argsort(self._nearest, kind="stable")[:MAX_OBSTACLES]
        trails = np.array([*self._frames, self._last])[:, shown, :2].swapaxes(0, 1)
        kept = np.unique(np.linspace(0, episode.steps, MAX_POINTS).round().astype(int))
        measured = [[step, i] for step, row in enumerate(episode.measured, 1) for i in row]
        view = world.bounds[:2]
        if world.people:  # their bounds can be so wide that the episode would be a speck
            ends = np.array([episode.path[0], episode.goal])
            half = np.ptp(ends, axis=0).max() / 2 + world.people.range
            view = np.clip(ends.mean(axis=0)[:, None] + [-half, half], view[:, :1], view[:, 1:])
        trace = {
            "bounds": world.bounds[:2].tolist(),
            "view": view.tolist(),
            "goal": episode.goal[:2].tolist(),
            "path": _plain(episode.path[kept, :2]),
            "trails": _plain(trails),
            "radii": world.obstacles.radius[shown].tolist(),
            "obstacles": len(world.obstacles),
            "measured": measured[:: 1 + len(measured) // MAX_MEASUREMENTS],
        }
        if (walls := self.env.unwrapped.walls) is not None:  # type: ignore[attr-defined]
            trace["walls"] = _small_picture(walls, worth_showing(world.bounds, walls))
        return trace


def _small_picture(walls: Walls, box: Floats) -> dict[str, Any]:
    """A PNG of a few kB, so that the report needs neither the world file nor its map."""
    file = io.BytesIO()
    thumbnail(walls, box, WALL_PIXELS).save(file, "PNG")
    return {"box": box.tolist(), "png": base64.b64encode(file.getvalue()).decode()}


def _plain(points: Any) -> list[Any]:
    """To the millimetre, with None for an obstacle that is absent."""
    return np.where(np.isfinite(points), points.round(3), np.array(None)).tolist()
