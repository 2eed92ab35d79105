"""Estimates with 95 % confidence intervals."""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

from safely_gym.arrays import Bools, Floats

CONFIDENCE = 0.95


class Estimate(NamedTuple):
    """A value with the two ends of its interval. NaN stands for unknown."""

    value: float = math.nan
    low: float = math.nan
    high: float = math.nan


def rate(events: Bools) -> Estimate:
    """The share of true values, with its exact (Clopper–Pearson) interval."""
    if not len(events):
        return Estimate()
    test = stats.binomtest(int(events.sum()), len(events))
    return Estimate(test.statistic, *test.proportion_ci(CONFIDENCE, method="exact"))


def mean(values: Floats) -> Estimate:
    """The mean of the values that are not NaN, with Student's t interval."""
    values = values[~np.isnan(values)]
    if len(values) < 2:
        return Estimate(*values.tolist())
    centre = float(values.mean())
    reach = float(stats.t.ppf((1 + CONFIDENCE) / 2, len(values) - 1)) * _standard_error(values)
    return Estimate(centre, centre - reach, centre + reach)


def _standard_error(values: Floats) -> float:
    return float(values.std(ddof=1)) / math.sqrt(len(values))


def paired_means(differences: Floats) -> tuple[Estimate, float]:
    """The mean difference and the p-value of the paired t-test."""
    estimate = mean(differences)
    if len(differences) < 2:
        return estimate, math.nan
    if (error := _standard_error(differences)) == 0:
        return estimate, math.nan if estimate.value else 1.0
    return estimate, float(2 * stats.t.sf(abs(estimate.value) / error, len(differences) - 1))


def paired_rates(first: Bools, second: Bools) -> tuple[Estimate, float]:
    """The first rate less the second, with Tango's score interval, and McNemar's exact p-value.

    Unlike a t interval, it does not shrink to a point when two agents happen to agree on every
    seed, which is the usual case for collisions.
    """
    if not (pairs := len(first)):
        return Estimate(), math.nan
    gained = int((first & ~second).sum())
    lost = int((second & ~first).sum())
    low = -_upper_limit(lost, gained, pairs)
    high = _upper_limit(gained, lost, pairs)
    p_value = stats.binomtest(gained, gained + lost).pvalue if gained + lost else 1.0
    return Estimate((gained - lost) / pairs, low, high), float(p_value)


def _upper_limit(gained: int, lost: int, pairs: int) -> float:
    """The difference δ at which (gained − lost − nδ) / √(n (2q + δ(1 − δ))) falls to −z.

    q is the likeliest probability of a lost pair, given δ.
    """
    if gained == pairs:
        return 1.0
    z = stats.norm.ppf((1 + CONFIDENCE) / 2)

    def excess(delta: float) -> float:
        linear = (2 * pairs - gained + lost) * delta - gained - lost
        root = math.sqrt(max(linear**2 + 8 * pairs * lost * delta * (1 - delta), 0))
        variance = pairs * ((root - linear) / (2 * pairs) + delta * (1 - delta))
        return gained - lost - pairs * delta + z * math.sqrt(max(variance, 0))

    # At the estimate itself the variance can be 0, which makes a root that is not the limit.
    return float(optimize.brentq(excess, (gained - lost) / pairs + 1e-3 / pairs, 1.0))
