"""Times per step as a histogram, so that any number of steps takes the same memory."""

import math
from collections.abc import Mapping

import numpy as np

from safely_gym.arrays import Floats

BINS_PER_DECADE = 200
"""A quantile is within 0.6 % of the true one. Saved results depend on this number."""


def histogram(seconds: Floats) -> dict[str, int]:
    """Counts by bin. Bin i is centred on 10^(i / BINS_PER_DECADE) ns."""
    bins = np.rint(BINS_PER_DECADE * np.log10(np.maximum(seconds * 1e9, 1))).astype(int)
    return {str(i): int(n) for i, n in zip(*np.unique(bins, return_counts=True), strict=True)}


def quantile_ms(counts: Mapping[str, int], share: float) -> float:
    """The least time that at least `share` of the steps do not exceed."""
    if not counts:
        return math.nan
    bins = sorted(counts, key=int)
    below = np.cumsum([counts[i] for i in bins])
    return 10 ** (int(bins[np.searchsorted(below, share * below[-1])]) / BINS_PER_DECADE) / 1e6
