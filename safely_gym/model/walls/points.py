"""Points as triples, which kernels hold in registers. In a plane the third number is 0."""

import math

import numpy as np
from numpy.typing import ArrayLike

from safely_gym.arrays import Floats
from safely_gym.compiled import inlined

Point = tuple[float, float, float]


def as_point(position: ArrayLike) -> Point:
    """A position (2,) or (3,) as kernels take it."""
    x, y, *z = np.asarray(position, dtype=np.float64).tolist()
    return x, y, z[0] if z else 0.0


@inlined
def load(points: Floats, row: int) -> Point:
    return points[row, 0], points[row, 1], points[row, 2]


@inlined
def store(points: Floats, row: int, point: Point) -> None:
    points[row, 0] = point[0]
    points[row, 1] = point[1]
    points[row, 2] = point[2]


@inlined
def minus(a: Point, b: Point) -> Point:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inlined
def times(vector: Point, factor: float) -> Point:
    return vector[0] * factor, vector[1] * factor, vector[2] * factor


@inlined
def moved(point: Point, vector: Point, factor: float) -> Point:
    """point + factor · vector."""
    return (
        point[0] + factor * vector[0],
        point[1] + factor * vector[1],
        point[2] + factor * vector[2],
    )


@inlined
def dot(a: Point, b: Point) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def distance(a: Point, b: Point) -> float:
    offset = minus(a, b)
    return math.sqrt(dot(offset, offset))


@inlined
def between(a: Point, b: Point, share: float) -> Point:
    """The point that lies `share` of the way from a to b."""
    return moved(a, minus(b, a), share)


@inlined
def nearest_between(a: Point, b: Point, point: Point) -> Point:
    """The point of the segment from a to b that is nearest to `point`."""
    along = minus(b, a)
    projection = dot(minus(point, a), along)
    if projection <= 0.0:
        return a
    return moved(a, along, min(projection / dot(along, along), 1.0))
