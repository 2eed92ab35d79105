"""3-vectors and symmetric 3 × 3 matrices as tuples, which kernels keep in registers.

A 2-D world has zeros in the third place. A matrix is (xx, yy, zz, xy, xz, yz).
"""

import math

import numpy as np

from safely_gym.arrays import Floats
from safely_gym.compiled import inlined

Vector = tuple[float, float, float]
Matrix = tuple[float, float, float, float, float, float]

_ROWS = np.array([0, 1, 2, 0, 0, 1])
_COLUMNS = np.array([0, 1, 2, 1, 2, 2])


def pack(matrices: Floats) -> Floats:
    """Symmetric matrices (…, d, d) in the packed form (…, 6)."""
    dimension = matrices.shape[-1]
    used = np.flatnonzero(dimension > _COLUMNS)
    packed = np.zeros((*matrices.shape[:-2], 6))
    packed[..., used] = matrices[..., _ROWS[used], _COLUMNS[used]]
    return packed


def unpack(packed: Floats, dimension: int) -> Floats:
    """Matrices (…, d, d) from their packed form (…, 6)."""
    return packed[..., np.array([[0, 3, 4], [3, 1, 5], [4, 5, 2]])[:dimension, :dimension]]


@inlined
def position(state: Floats, dimension: int) -> Vector:
    return state[0], state[1], state[2] if dimension == 3 else 0.0


@inlined
def vector(row: Floats) -> Vector:
    return row[0], row[1], row[2]


@inlined
def matrix(row: Floats) -> Matrix:
    return row[0], row[1], row[2], row[3], row[4], row[5]


@inlined
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def norm(a: Vector) -> float:
    return math.sqrt(dot(a, a))


@inlined
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inlined
def along(a: Vector, share: float, b: Vector) -> Vector:
    """a + share · b."""
    return a[0] + share * b[0], a[1] + share * b[1], a[2] + share * b[2]


@inlined
def unit(a: Vector) -> Vector:
    """The direction of `a`; that of the second axis if it has none."""
    length = norm(a)
    if length < 1e-150:
        return 0.0, 1.0, 0.0
    return a[0] / length, a[1] / length, a[2] / length


@inlined
def nearest_share(start: Vector, change: Vector) -> float:
    """The share in [0, 1] at which start + share · change is nearest to the origin."""
    return min(max(-dot(start, change) / (dot(change, change) + 1e-300), 0.0), 1.0)


@inlined
def times(m: Matrix, a: Vector) -> Vector:
    return (
        m[0] * a[0] + m[3] * a[1] + m[4] * a[2],
        m[3] * a[0] + m[1] * a[1] + m[5] * a[2],
        m[4] * a[0] + m[5] * a[1] + m[2] * a[2],
    )


@inlined
def width(m: Matrix, direction: Vector) -> float:
    """√(nᵀ M n): a standard deviation, or how far an ellipsoid reaches, along n."""
    return math.sqrt(max(dot(direction, times(m, direction)), 0.0))


@inlined
def largest_variance(m: Matrix) -> float:
    """An upper bound on nᵀ M n over unit directions, by Gershgorin's circles."""
    xy = abs(m[3])
    xz = abs(m[4])
    yz = abs(m[5])
    return max(max(m[0] + xy + xz, m[1] + xy + yz), max(m[2] + xz + yz, 0.0))


@inlined
def largest_width(m: Matrix) -> float:
    """An upper bound on `width` over unit directions."""
    return math.sqrt(largest_variance(m))


@inlined
def trace(m: Matrix) -> float:
    return m[0] + m[1] + m[2]


@inlined
def is_round(m: Matrix, dimension: int) -> bool:
    flat = abs(m[0] - m[1]) + abs(m[3])
    deep = abs(m[0] - m[2]) + abs(m[4]) + abs(m[5]) if dimension == 3 else 0.0
    return flat + deep <= 1e-12 * m[0]


@inlined
def blend(m: Matrix, scale: float, shift: float) -> Matrix:
    """scale · M + shift · I."""
    xx = scale * m[0] + shift
    yy = scale * m[1] + shift
    zz = scale * m[2] + shift
    return xx, yy, zz, scale * m[3], scale * m[4], scale * m[5]


@inlined
def adjugate(m: Matrix) -> Matrix:
    """The inverse times the determinant."""
    return (
        m[1] * m[2] - m[5] * m[5],
        m[0] * m[2] - m[4] * m[4],
        m[0] * m[1] - m[3] * m[3],
        m[4] * m[5] - m[3] * m[2],
        m[3] * m[5] - m[4] * m[1],
        m[3] * m[4] - m[0] * m[5],
    )


@inlined
def determinant(m: Matrix, dimension: int) -> float:
    cofactors = adjugate(m)
    if dimension == 2:
        return cofactors[2]
    return m[0] * cofactors[0] + m[3] * cofactors[3] + m[4] * cofactors[4]


@inlined
def sideways(a: Vector) -> Vector:
    """A unit vector at right angles to `a`, level if it can be."""
    return unit((-a[1], a[0], 0.0))


@inlined
def across(normal: Vector, axis: Vector) -> Vector:
    """The direction of the part of a unit normal that is at right angles to `axis`."""
    rest = along(normal, -dot(normal, axis) / (dot(axis, axis) + 1e-300), axis)
    return unit(rest) if norm(rest) > 1e-6 else sideways(axis)


@inlined
def off_axis(normal: Vector, offset: Vector, way: Vector) -> Vector:
    """Tilt the unit normal of an obstacle at −`offset` that lies exactly on the `way` to the goal.

    There no gradient says which side to pass on. Any unit normal gives a valid half-space, so a
    tilted one breaks the tie at no risk.
    """
    facing = -dot(normal, way)
    squared = dot(way, way)
    is_on_axis = facing > 0 and facing * facing > (1 - 1e-4) * squared
    is_before_goal = squared >= 1.1 * dot(offset, offset)
    if not (is_on_axis and is_before_goal):
        return normal
    return unit(along(normal, 0.2, across(normal, way)))


@inlined
def separating_normal(
    start: Vector, end: Vector, covariance: Matrix, radius: float, dimension: int
) -> Vector:
    """A unit normal along which a segment is many standard deviations clear of a centred ball.

    The best one satisfies nearest = (s Σ + r I) n, with s the clearance over the variance along n.
    """
    change = minus(end, start)
    nearest = along(start, nearest_share(start, change), change)
    if dot(nearest, nearest) < 1e-18 * radius * radius:
        return sideways(change)
    normal = unit(nearest)
    if is_round(covariance, dimension):
        return normal
    floor = 1e-4 * trace(covariance)
    for _ in range(3):
        clearance = max(dot(normal, nearest) - radius, 0.0)
        scale = clearance / (dot(normal, times(covariance, normal)) + floor)
        metric = adjugate(blend(covariance, scale, radius))
        stretched = times(metric, change)
        share = min(max(-dot(start, stretched) / (dot(change, stretched) + 1e-300), 0.0), 1.0)
        nearest = along(start, share, change)
        normal = unit(times(metric, nearest))
    return normal


@inlined
def distance_to_box(point: Vector, box: Floats) -> float:
    """`box` (2, 3) is its low and its high corner."""
    x = max(max(box[0, 0] - point[0], point[0] - box[1, 0]), 0.0)
    y = max(max(box[0, 1] - point[1], point[1] - box[1, 1]), 0.0)
    z = max(max(box[0, 2] - point[2], point[2] - box[1, 2]), 0.0)
    return norm((x, y, z))


@inlined
def ball_volume(radius: float, dimension: int) -> float:
    return math.pi * radius**2 * (4 / 3 * radius if dimension == 3 else 1.0)


@inlined
def pack_block(full: Floats, dimension: int, packed: Floats) -> None:
    """Write the symmetric part of a matrix's leading (d, d) block to `packed` (6,)."""
    packed[0] = full[0, 0]
    packed[1] = full[1, 1]
    packed[3] = (full[0, 1] + full[1, 0]) / 2
    if dimension == 3:
        packed[2] = full[2, 2]
        packed[4] = (full[0, 2] + full[2, 0]) / 2
        packed[5] = (full[1, 2] + full[2, 1]) / 2


@inlined
def copy(source: Floats, target: Floats) -> None:
    """Copy between contiguous arrays of one shape. A slice assignment would allocate."""
    for i in range(source.size):
        target.flat[i] = source.flat[i]
