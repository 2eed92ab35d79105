"""A world's model of its obstacles, x⁺ = A x + B w, over any interval of time.

The interval is cut into the nearest whole number of equal parts, each a share f of a step. A part
moves the mean f of the way that a step would, and adds f of a step's noise. That noise has only f
of the time to reach a position through its velocity. With f = 1 it is the world's own step.
"""

import math
from typing import NamedTuple

import numpy as np

from safely_gym.arrays import Floats
from safely_gym.compiled import inlined, kernel
from safely_gym.model import kalman

WHOLE_STEP = 1e-5
"""In steps. An interval this near to a whole number of them is one, but for a clock's rounding."""

_MOST_PARTS = 256  # beyond this, parts are joined in pairs, so that no gap takes long


class ObstacleMotion(NamedTuple):
    transition: Floats  # (s, s), A
    noise_input: Floats  # (s, p), B
    drift: Floats  # (p,)
    noise: Floats  # (p, p)
    integrations: Floats  # (s,), from `count_integrations`


def count_integrations(transition: Floats) -> Floats:
    """(s,): the longest chain of states that drives each one. It is 1 for a position that follows
    a velocity, and 0 for that velocity. States that drive each other in a circle all get 0."""
    size = len(transition)
    drives = (transition != 0) & ~np.eye(size, dtype=np.bool_)
    counts = np.zeros(size)
    is_driven = np.ones(size, dtype=np.bool_)
    for _ in range(size):
        is_driven = drives @ is_driven
        counts += is_driven
    return np.zeros(size) if is_driven.any() else counts


def predict(motion: ObstacleMotion, steps: float, mean: Floats, covariance: Floats) -> None:
    """Move `mean` (s,) and `covariance` (s, s) on by any number of `steps`, in place."""
    if steps <= WHOLE_STEP:
        return
    parts = max(round(min(steps, 2.0**62)), 1)
    share = 1.0 if abs(steps - parts) <= WHOLE_STEP else steps / parts
    _predict(*motion, parts, share, mean, covariance, np.empty((6, len(mean), len(mean))))


@kernel
def _predict(
    transition: Floats,
    noise_input: Floats,
    drift: Floats,
    noise: Floats,
    integrations: Floats,
    parts: int,
    share: float,
    mean: Floats,
    covariance: Floats,
    scratch: Floats,
) -> None:
    size = len(mean)
    part = scratch[0]  # the transition over one part
    shift = scratch[1, 0]
    spread = scratch[2]
    product = scratch[3]
    kalman.disturbance(noise_input, drift, noise, shift, spread)
    for i in range(size):
        shift[i] *= math.pow(share, 1 + integrations[i])
        for j in range(size):
            part[i, j] = share * transition[i, j] + (1 - share) * (i == j)
            spread[i, j] *= math.pow(share, 1 + integrations[i] + integrations[j])
    while parts > 0:
        if parts <= _MOST_PARTS or parts % 2:
            kalman.predict(size, False, part, shift, spread, mean, covariance, product)
            parts -= 1
        else:
            _double(part, shift, spread, scratch[4, 0], scratch[5], product)
            parts //= 2


@inlined
def _double(
    part: Floats, shift: Floats, spread: Floats, old_shift: Floats, old: Floats, product: Floats
) -> None:
    """Make one part of two: the first one's disturbance passes through the second."""
    size = len(shift)
    for i in range(size):
        old_shift[i] = shift[i]
        for j in range(size):
            old[i, j] = spread[i, j]
    kalman.predict(size, False, part, old_shift, old, shift, spread, product)
    for i in range(size):
        for j in range(size):
            old[i, j] = part[i, j]
    for i in range(size):
        for j in range(size):
            part[i, j] = 0.0
            for k in range(size):
                part[i, j] += old[i, k] * old[k, j]
