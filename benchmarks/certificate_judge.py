"""A plan's collision probability, by drawing the obstacles' paths. It uses nothing of safely-gym.

Robot and obstacle move in straight lines between samples. A path is drawn whole, as
`mean + factor @ z` with z standard normal, so any correlation between its steps can be stated.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import bdtrc

CORRELATIONS = ("independent", "correlated", "anti-correlated")
MOST_DRAWS = 2_000_000
SIGNIFICANCE = 1e-9
"""The chance that one round of draws condemns a true certificate."""

_GROWTH = 8  # from one round of draws to the next
_DRAWS_AT_ONCE = 4096
_OUT_OF_REACH = 7.0  # standard deviations; under 10⁻⁹ of the draws go farther
_ROUNDING = 1e-9  # of the radius; a contact that is shallower than this does not count


class Mode(NamedTuple):
    """One Gaussian over an obstacle's whole path."""

    weight: float
    mean: np.ndarray  # (T + 1, d), m
    factor: np.ndarray  # (T + 1, d, k), m


class Obstacle(NamedTuple):
    radius: float  # m between centres at contact
    modes: list[Mode]


class Verdict(NamedTuple):
    risk: float  # the share of the last round's draws that collided
    draws: int
    is_false: bool


def square_root(covariance: np.ndarray) -> np.ndarray:
    """The symmetric roots of matrices (…, n, n). Variances lost in rounding count as 0."""
    variances, axes = np.linalg.eigh(covariance)
    is_real = variances > 1e-14 * np.abs(variances[..., -1:])
    return (axes * np.sqrt(np.where(is_real, variances, 0))[..., None, :]) @ axes.mT


def linear_mode(
    transition: np.ndarray,
    noise_input: np.ndarray,
    *,
    mean: np.ndarray,
    covariance: np.ndarray,
    drift: np.ndarray,
    noise: np.ndarray,
    horizon: int,
    dimension: int,
) -> Mode:
    """The path of x⁺ = A x + B w from x ~ N(mean, covariance), with w ~ N(drift, noise)."""
    size, inputs = noise_input.shape
    means = np.empty((horizon + 1, size))
    factors = np.zeros((horizon + 1, size, size + horizon * inputs))
    means[0] = mean
    factors[0, :, :size] = square_root(covariance)
    push = noise_input @ square_root(noise)
    for step in range(horizon):
        means[step + 1] = transition @ means[step] + noise_input @ drift
        factors[step + 1] = transition @ factors[step]
        first = size + step * inputs
        factors[step + 1, :, first : first + inputs] = push
    return Mode(1.0, means[:, :dimension], factors[:, :dimension])


def marginal_mode(
    weight: float, mean: np.ndarray, covariance: np.ndarray, correlation: str
) -> Mode:
    """A path with these means (T + 1, d) and covariances (T + 1, d, d), and one of CORRELATIONS."""
    roots = square_root(covariance)
    samples, dimension = mean.shape
    if correlation == "independent":
        factor = np.einsum("tij,ts->tisj", roots, np.eye(samples)).reshape(samples, dimension, -1)
    elif correlation == "correlated":
        factor = roots
    else:
        factor = roots * (-1.0) ** np.arange(samples)[:, None, None]
    return Mode(weight, mean, factor)


class Encounters:
    """The obstacles as seen from a robot that follows `path` (T + 1, d).

    Without `between_samples`, only the samples 1 … T count.
    """

    def __init__(self, path: np.ndarray, obstacles: list[Obstacle], between_samples: bool) -> None:
        self._between_samples = between_samples
        self._obstacles = []
        for radius, modes in obstacles:
            near = [self._part_in_reach(mode, path, radius) for mode in modes]
            if near := [mode for mode in near if mode is not None]:
                self._obstacles.append(Obstacle(radius, near))

    def _part_in_reach(self, mode: Mode, path: np.ndarray, radius: float) -> Mode | None:
        """The mode relative to the robot, over just the steps at which a draw can touch it."""
        first = 0 if self._between_samples else 1
        offsets = (mode.mean - path)[first:]
        factor = mode.factor[first:]
        deviations = np.sqrt(np.sum(factor**2, axis=(1, 2)))  # no less than along any direction
        if self._between_samples:
            deviations = np.maximum(deviations[:-1], deviations[1:])
        distances = np.sqrt(self._squared_distances(offsets[:, :, None])[:, 0])
        [steps] = np.nonzero(distances <= radius + _OUT_OF_REACH * deviations)
        if not len(steps):
            return None
        window = slice(steps[0], steps[-1] + 1 + self._between_samples)
        rows = factor[window].reshape(-1, factor.shape[2])
        if rows.shape[1] > len(rows):  # the same Gaussian, from fewer random numbers
            rows = np.linalg.qr(rows.T, mode="r").T
        return Mode(mode.weight, offsets[window], rows.reshape(*offsets[window].shape, -1))

    def _squared_distances(self, offsets: np.ndarray) -> np.ndarray:
        """For offsets (samples, d, draws), the least squared length in each step or sample."""
        if self._between_samples:
            starts = offsets[:-1]
            moves = offsets[1:] - starts
            shares = -_dot(starts, moves) / (_dot(moves, moves) + 1e-300)
            offsets = starts + np.clip(shares, 0, 1)[:, None] * moves
        return _dot(offsets, offsets)

    def count_collisions(self, random: Generator, draws: int) -> int:
        """In how many of `draws` independent futures the robot touches any obstacle."""
        if not self._obstacles:
            return 0
        batches = range(0, draws, _DRAWS_AT_ONCE)
        return sum(self._count(random, min(_DRAWS_AT_ONCE, draws - done)) for done in batches)

    def _count(self, random: Generator, draws: int) -> int:
        collided = np.zeros(draws, dtype=bool)
        for radius, modes in self._obstacles:
            # What is left of the weight belongs to modes that are out of reach.
            limits = np.cumsum([mode.weight for mode in modes])
            chosen = np.searchsorted(limits, random.random(draws))
            for index, mode in enumerate(modes):
                [futures] = np.nonzero(chosen == index)
                normals = random.standard_normal((mode.factor.shape[2], len(futures)))
                offsets = mode.mean[:, :, None] + np.tensordot(mode.factor, normals, 1)
                nearest = self._squared_distances(offsets).min(axis=0)
                collided[futures] |= nearest < (radius * (1 - _ROUNDING)) ** 2
        return int(collided.sum())


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("tdn,tdn->tn", first, second)


def judge(encounters: Encounters, random: Generator, risk: float, claimed: float) -> Verdict:
    """Whether the collision probability is above `risk`, or above the `claimed` bound.

    The first round is so large that a plan at the `risk` collides in it 98 times in 100. Any
    collision earns a second round, and a plan that looks over gets ever larger ones. Each round is
    drawn afresh, and the first condemns nothing.
    """
    limit = min(risk, claimed)
    draws = max(round(4 / risk), 64)
    if not encounters.count_collisions(random, draws):
        return Verdict(0.0, draws, is_false=False)
    while True:
        draws = min(_GROWTH * draws, MOST_DRAWS)
        collisions = encounters.count_collisions(random, draws)
        looks_over = collisions > limit * draws
        is_false = looks_over and bdtrc(collisions - 1, draws, limit) < SIGNIFICANCE
        if is_false or not looks_over or draws == MOST_DRAWS:
            return Verdict(collisions / draws, draws, bool(is_false))
