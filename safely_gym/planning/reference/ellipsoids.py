"""Propagation and the keep-out ellipsoids of Proposition 1, in plain NumPy."""

import math

import numpy as np

from safely_gym.arrays import Floats
from safely_gym.model.beliefs import Beliefs
from safely_gym.model.world import World
from safely_gym.planning.algorithm import risk_per_constraint
from safely_gym.planning.plan import KeepOuts


def propagate(world: World, beliefs: Beliefs) -> tuple[Floats, Floats]:
    """The positions' means (T + 1, N, d) from now on, and covariances (T, N, d, d) from step 1.

    μ[t] = A μ[t − 1] + B μw,   Σ[t] = A Σ[t − 1] Aᵀ + B Σw Bᵀ
    """
    a, b, d = world.obstacles.transition, world.obstacles.noise_input, world.dimension
    means, covariances = [beliefs.mean], [beliefs.covariance]
    for _ in range(world.safety.horizon):
        means.append(_times(a, means[-1]) + _times(b, beliefs.drift))
        covariances.append(a @ covariances[-1] @ a.mT + b @ beliefs.noise @ b.mT)
    return np.array(means)[..., :d], np.array(covariances)[1:, :, :d, :d]


def build_ellipsoids(
    world: World,
    present: Floats,
    means: Floats,
    covariances: Floats,
    aimed_at: Floats,
    allowance: float,
) -> KeepOuts:
    """Q⁺ for every step and obstacle, with l₀ pointing from the obstacle to the states `aimed_at`.

    Q⁺ = (√(l₀ᵀQ l₀) + r) (Q / √(l₀ᵀQ l₀) + r I)
    """
    covariances = covariances * world.safety.inflation[:, None, None, None] ** 2
    level = occupancy_level(covariances, world.obstacles.radius, risk_per_constraint(world))
    exists = (level > 0) & (present > 0)
    inner = np.where(exists, level, 0.0)[..., None, None] * covariances

    offsets = aimed_at[:, None, : world.dimension] - means
    extent = support(inner, directions(offsets[1:]))
    radius = np.broadcast_to(world.obstacles.radius, extent.shape)
    if allowance >= 0:
        radius = _cover_strides(radius, extent, offsets, allowance)
    # Any positive number in place of √(l₀ᵀQ l₀) gives an outer ellipsoid. A singular Q needs that.
    size = np.sqrt(np.trace(inner, axis1=-2, axis2=-1))
    extent = np.maximum(extent, 0.1 * size + 1e-12 * radius)[..., None, None]
    radius = radius[..., None, None]
    shapes = (extent + radius) * (inner / extent + radius * np.eye(world.dimension))
    return KeepOuts(means[1:], shapes, exists)


def occupancy_level(covariances: Floats, radius: Floats, risk: float) -> Floats:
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


def are_outside(sets: KeepOuts, positions: Floats) -> bool:
    """Whether (x − μ)ᵀ Q⁺⁻¹ (x − μ) ≥ 1 for every set, at the positions (T, d) of steps 1 … T."""
    offsets = (positions[:, None] - sets.centres)[sets.exists]
    scaled = np.linalg.solve(sets.shapes[sets.exists], offsets[..., None])[..., 0]
    return bool(np.all(np.sum(offsets * scaled, axis=-1) >= 1))


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices @ vectors[..., None])[..., 0]
