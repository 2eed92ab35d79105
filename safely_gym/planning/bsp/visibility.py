"""A smooth stand-in for the field of view."""

import math

from safely_gym.arrays import Floats
from safely_gym.compiled import inlined
from safely_gym.model.view import View
from safely_gym.planning import vectors
from safely_gym.planning.vectors import Vector

_ROUNDING = 0.01  # m: takes the crease out of the distance along the camera's axis


@inlined
def distance_to_view(view: View, state: Floats, offset: Vector) -> tuple[float, Vector, float]:
    """The signed distance from a point at `offset` from the robot to what the sensor sees.

    It is negative inside, and −∞ with no limit. Its gradients in the robot's position and in its
    heading follow it.
    """
    distance, away = vectors.norm(offset) - view.range, vectors.unit(offset)
    by_position, by_heading = (-away[0], -away[1], -away[2]), 0.0
    if view.heading < 0:
        return distance, by_position, by_heading
    cos, sin = math.cos(state[view.heading]), math.sin(state[view.heading])
    ahead, aside = offset[0] * cos + offset[1] * sin, offset[1] * cos - offset[0] * sin
    wide = math.sqrt(aside * aside + _ROUNDING**2)
    edge_cos, edge_sin = math.cos(view.half_angle), math.sin(view.half_angle)
    to_wedge = wide * edge_cos - ahead * edge_sin
    by_ahead, by_aside = -edge_sin, edge_cos * aside / wide
    if ahead * edge_cos + wide * edge_sin < 0:  # the wedge's tip is nearer than its edges
        to_wedge = math.copysign(math.sqrt(ahead * ahead + wide * wide), to_wedge)
        by_ahead, by_aside = ahead / to_wedge, aside / to_wedge
    if to_wedge > distance:
        distance, by_heading = to_wedge, by_ahead * aside - by_aside * ahead
        by_position = (by_aside * sin - by_ahead * cos, -by_ahead * sin - by_aside * cos, 0.0)
    return distance, by_position, by_heading


@inlined
def visibility(distance: float, sharpness: float) -> float:
    """δ = 1 / (1 + exp(a d))."""
    return 1 / (1 + math.exp(min(sharpness * distance, 300.0)))
