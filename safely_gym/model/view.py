"""What the sensor can see from a pose."""

import math
from typing import NamedTuple

import numpy as np

from safely_gym.arrays import Bools, Floats
from safely_gym.compiled import inlined, kernel
from safely_gym.model.world import World


class View(NamedTuple):
    heading: int  # its index in the robot's state, or −1 if the sensor sees all round
    half_angle: float
    range: float


def view_of(world: World) -> View:
    heading = world.robot.dynamics.heading if world.sensor.has_camera else None
    return View(
        -1 if heading is None else heading, world.sensor.field_of_view / 2, world.sensor.range
    )


@inlined
def sees(view: View, dimension: int, robot: Floats, obstacle: Floats) -> bool:
    """Whether the obstacle's centre is in range and, seen from above, within the camera's angle."""
    squared = 0.0
    for i in range(dimension):
        squared += (obstacle[i] - robot[i]) ** 2
    if squared > view.range**2:
        return False
    if view.heading < 0:
        return True
    x, y, heading = obstacle[0] - robot[0], obstacle[1] - robot[1], robot[view.heading]
    ahead = x * math.cos(heading) + y * math.sin(heading)
    return ahead >= math.sqrt(x * x + y * y) * math.cos(view.half_angle)


def in_view(world: World, robot: Floats, obstacles: Floats) -> Bools:
    """Which of the obstacle states or positions (N, s) are seen from the robot's state."""
    seen = np.empty(len(obstacles), dtype=np.bool_)
    robot, obstacles = np.ascontiguousarray(robot), np.ascontiguousarray(obstacles)
    _see_all(view_of(world), world.dimension, robot, obstacles, seen)
    return seen


@kernel
def _see_all(view: View, dimension: int, robot: Floats, obstacles: Floats, seen: Bools) -> None:
    for o in range(len(obstacles)):
        seen[o] = sees(view, dimension, robot, obstacles[o])
