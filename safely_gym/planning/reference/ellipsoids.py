"""The keep-out ellipsoids of Proposition 1, in plain NumPy. Pictures draw these too."""

import math
from collections.abc import Callable

import numpy as np

from safely_gym.arrays import Floats
from safely_gym.model.world import World
from safely_gym.planning.forecast.prediction import Forecast
from safely_gym.planning.plan import KeepOuts


def risk_per_constraint(world: World) -> float:
    """α / (T N): the share of the risk for one obstacle at one step."""
    return world.safety.risk / (world.safety.horizon * max(len(world.obstacles), 1))


def ellipsoids_on_demand(
    world: World,
    forecast: Callable[[], Forecast],
    present: Floats,
    aimed_at: Floats,
    allowance: float,
) -> KeepOuts:
    """`build_ellipsoids`, for a forecast that is itself built on demand."""
    return build_ellipsoids(world, forecast(), present, aimed_at, allowance)


@np.errstate(all="ignore")
def build_ellipsoids(
    world: World, forecast: Forecast, present: Floats, aimed_at: Floats, allowance: float
) -> KeepOuts:
    """Q⁺ = (√(l₀ᵀQ l₀) + r) (Q / √(l₀ᵀQ l₀) + r I), for every step and mode.

    Args:
        world: gives the risk, the radii and the inflation.
        forecast: with every field an array.
        present: (N,), 0 for an empty slot.
        aimed_at: (T + 1, n). l₀ points from the obstacle to these states.
        allowance: in m, by how much a step may outgrow those of `aimed_at`. If it is negative,
            the sets are not widened for the motion between samples.
    """
    owners = forecast.obstacle
    means = forecast.mean.swapaxes(0, 1)
    covariances = forecast.covariance.swapaxes(0, 1)[1:]
    # An obstacle's modes share its risk equally, so a rare one may be riskier.
    shares = forecast.weight * np.bincount(owners, forecast.weight > 0)[owners]
    risks = np.minimum(risk_per_constraint(world) / np.maximum(shares, 1e-100), 1.0)
    level = occupancy_level(covariances, world.obstacles.radius[owners], risks)
    exists = (level > 0) & (present[owners] != 0) & (forecast.weight > 0)
    scale = np.where(exists, level, 0.0) * world.safety.inflation[:, None] ** 2
    inner = scale[..., None, None] * covariances

    offsets = aimed_at[:, None, : world.dimension] - means
    extent = support(inner, directions(offsets[1:]))
    radius = np.broadcast_to(world.obstacles.radius[owners], extent.shape)
    if allowance >= 0:
        radius = _cover_strides(radius, extent, offsets, allowance)
    # Any positive number in place of √(l₀ᵀQ l₀) gives an outer ellipsoid. A singular Q needs that.
    size = np.sqrt(np.trace(inner, axis1=-2, axis2=-1).clip(0))
    extent = np.maximum(extent, 0.1 * size + 1e-12 * radius)[..., None, None]
    radius = radius[..., None, None]
    shapes = (extent + radius) * (inner / extent + radius * np.eye(world.dimension))
    # What overflows has no set. The certifier counts it as a collision.
    is_finite = (np.abs(shapes).max(axis=(2, 3)) < 1e100) & (np.abs(means[1:]).max(axis=2) < 1e50)
    shapes[~is_finite] = np.eye(world.dimension)
    return KeepOuts(np.where(is_finite[..., None], means[1:], 0.0), shapes, exists & is_finite)


def occupancy_level(covariances: Floats, radius: Floats, risk: Floats | float) -> Floats:
    """The k of Q = k Σ, which is −2 log(risk √|2πΣ| / the ball's volume).

    The set is empty where k ≤ 0. For a singular Σ it would be infinite, so it is capped where
    the obstacle's centre lies outside Q with a probability far below `risk`.
    """
    d = covariances.shape[-1]
    volume = math.pi ** (d / 2) / math.gamma(d / 2 + 1) * radius**d
    spread = np.sqrt(np.maximum(np.linalg.det(math.tau * covariances), 0.0))
    return -2 * np.log(risk * np.maximum(spread / volume, 1e-6))


def _cover_strides(radius: Floats, extent: Floats, offsets: Floats, allowance: float) -> Floats:
    """Not in the paper: a radius at which the chord between two steps keeps half of `extent`."""
    strides = np.linalg.norm(np.diff(offsets, axis=0), axis=-1)
    strides[:-1] = np.maximum(strides[:-1], strides[1:])
    return np.maximum(radius, np.hypot(radius + extent / 2, (strides + allowance) / 2) - extent)


def support(shapes: Floats, normals: Floats) -> Floats:
    """√(nᵀQ n): how far each ellipsoid reaches from its centre along a unit normal."""
    return np.sqrt(np.maximum(np.sum(normals * _times(shapes, normals), axis=-1), 0.0))


def directions(vectors: Floats) -> Floats:
    """Unit vectors. A zero vector gets the second axis."""
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return np.where(
        lengths > 0, vectors / np.maximum(lengths, 1e-300), np.eye(vectors.shape[-1])[1]
    )


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices @ vectors[..., None])[..., 0]
