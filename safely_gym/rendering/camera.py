"""From metres to pixels: a map for 2-D worlds, a perspective view for 3-D ones."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from safely_gym.arrays import Floats
from safely_gym.model.walls.picture import worth_showing
from safely_gym.model.world import World

WIDTH = 640
_MARGIN = 34
_AZIMUTH, _ELEVATION = math.radians(-62), math.radians(21)


@dataclass(frozen=True, eq=False)
class Camera:
    target: Floats  # (d,): the point that is looked at
    axes: Floats  # (3, d): right, down and away from the eye
    distance: float  # from the eye to the target; infinite for a map
    scale: float  # pixels a metre, at the target
    centre: Floats  # (2,): the target's pixel
    height: int
    follows: bool = False

    def depth(self, points: Floats) -> Floats:
        """Distance along the view, as a share of the target's."""
        return 1 + (points - self.target) @ self.axes[2] / self.distance

    def magnification(self, points: Floats) -> Floats:
        """Pixels a metre at each point; NaN for one that is at or behind the eye."""
        depth = self.depth(points)
        return self.scale / np.where(depth > 0.1, depth, np.nan)

    def project(self, points: Floats) -> Floats:
        flat = (points - self.target) @ self.axes[:2].T
        return self.centre + flat * self.magnification(points)[..., None]

    def project_shapes(self, centres: Floats, shapes: Floats) -> Floats:
        """Ellipsoids' outlines, J S Jᵀ with J the projection's derivative at the centre."""
        magnification = self.magnification(centres)[..., None, None]
        if len(self.target) == 2:
            return shapes * [[1, -1], [-1, 1]] * magnification**2
        slant = (self.project(centres) - self.centre) / (self.scale * self.distance)
        jacobian = magnification * (self.axes[:2] - slant[..., None] * self.axes[2])
        return jacobian @ shapes @ jacobian.mT

    def sees(self, pixels: Floats, slack: Floats | float = 0.0) -> np.ndarray:
        half = np.array([WIDTH, self.height]) / 2
        return (np.abs(pixels - half) - half).max(axis=-1) < slack

    def box_of(self, width: int, height: int) -> Floats:
        """(2, 2): the part of a 2-D world that a picture of this size shows, in m."""
        edges = np.array([[0, width], [height, 0]]) - 0.5  # pixels are numbered at their centres
        return self.target[:, None] + (edges - self.centre[:, None]) * [[1], [-1]] / self.scale

    def looking_at(self, position: Floats, bounds: Floats) -> "Camera":
        """A following camera, moved to the robot but not far past the bounds."""
        half = (np.array([WIDTH, self.height]) / 2 - _MARGIN) / self.scale
        play = np.maximum(np.ptp(bounds, axis=1) / 2 - half, 0)
        middle = bounds.mean(axis=1)
        return replace(self, target=np.clip(position, middle - play, middle + play))


def camera_for(world: World) -> Camera:
    """One that shows the whole world, or follows the robot where that would show only specks."""
    bounds = worth_showing(world.bounds, world.walls)
    camera = fitted(bounds, WIDTH, 560, _MARGIN)
    if world.dimension == 2 and (scale := WIDTH / _close_view(world)) > 2 * camera.scale:
        camera = replace(camera, scale=scale, follows=True)
    drawn = np.ptp(camera.project(corners(bounds))[:, 1]) + 2 * _MARGIN
    height = 16 * math.ceil(min(max(drawn - 1, 320), 560) / 16)  # video codecs want 16s
    return replace(camera, centre=camera.centre + [0, (height - 560) / 2], height=height)


def fitted(bounds: Floats, width: int, height: int, margin: float) -> Camera:
    """A camera that fits the bounds into a picture of this size."""
    if len(bounds) == 2:
        axes, distance = np.array([[1.0, 0], [0, -1], [0, 0]]), math.inf
    else:
        right = np.array([-math.sin(_AZIMUTH), math.cos(_AZIMUTH), 0])
        level = np.array([math.cos(_AZIMUTH), math.sin(_AZIMUTH), 0])
        away = -math.cos(_ELEVATION) * level - [0, 0, math.sin(_ELEVATION)]
        axes = np.array([right, np.cross(away, right), away])
        distance = 1.9 * float(np.linalg.norm(np.ptp(bounds, axis=1)))
    camera = Camera(bounds.mean(axis=1), axes, distance, 1.0, np.zeros(2), height)
    outline = camera.project(corners(bounds))
    size = np.array([width, height])
    scale = float(np.min((size - 2 * margin) / np.ptp(outline, axis=0)))
    middle = (outline.min(axis=0) + outline.max(axis=0)) / 2
    return replace(camera, scale=scale, centre=size / 2 - scale * middle)


def corners(bounds: Floats) -> Floats:
    return np.array(list(itertools.product(*bounds)))


def _close_view(world: World) -> float:
    """The width in metres that shows a whole plan, and obstacles as more than dots."""
    if world.people:  # those in range, and those who soon may be
        return 5 * world.people.range
    dynamics = world.robot.dynamics
    flat_out = np.tile(dynamics.control_bounds[:, 1], (world.safety.horizon, 1))
    states, _ = dynamics.roll_out(world.robot.start, flat_out)
    reach = np.abs(np.diff(states[:, :2], axis=0)).max(axis=1).sum()
    radius = np.median(world.obstacles.radius) if len(world.obstacles) else math.inf
    if world.walls is not None:
        grid = world.walls.grid
        radius = max(world.robot.radius, 4 * grid.resolution if grid else 0) or radius
    return float(max(64 * radius, 2.4 * reach))
