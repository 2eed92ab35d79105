"""Tail probabilities of standard normal variables."""

import math
from statistics import NormalDist

from safely_gym.compiled import inlined

NEGLIGIBLE_LEVEL = 8.0
_NEGLIGIBLE_TAIL = math.erfc(NEGLIGIBLE_LEVEL / math.sqrt(2)) / 2


def level_of(probability: float) -> float:
    """The z with P(Z > z) = probability."""
    return -NormalDist().inv_cdf(max(probability, 1e-300))


@inlined
def tail(level: float) -> float:
    """P(Z > level)."""
    return math.erfc(level / math.sqrt(2.0)) / 2


@inlined
def first_crossing(level: float, earlier: float, correlation: float) -> float:
    """An upper bound on P(Z > level and Z′ ≤ earlier), for Z and Z′ with this correlation."""
    if level > NEGLIGIBLE_LEVEL:
        return _NEGLIGIBLE_TAIL
    if not (level >= 0.5 and correlation >= 0.3 and earlier <= 2 * NEGLIGIBLE_LEVEL):
        return tail(level)
    # The probability falls as the correlation rises, so rounding it down is safe.
    correlation = min(correlation, 1 - 1e-10)
    apart = math.sqrt(1 - correlation * correlation)
    c = max((earlier - correlation * level) / apart, -8.0)
    k = level * apart / correlation
    below = tail(-c)
    bracket = below - math.exp(k * (k / 2 - c)) * tail(k - c)
    bound = math.exp(-level * level / 2) / (math.sqrt(math.tau) * level) * max(bracket, 0.0)
    return bound if level > 2 else min(bound, tail(level) * below)
