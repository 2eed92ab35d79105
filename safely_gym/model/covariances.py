"""Telling a covariance from a matrix that is none, with room for a tracker's rounding."""

from collections.abc import Sequence

import numpy as np

from safely_gym.arrays import Floats
from safely_gym.compiled import inlined
from safely_gym.errors import InputError

_DOUBLE_ROUNDING = 1e-13  # of a matrix's size; the certifier allows for more than this
_SINGLE_ROUNDING = 1e-5  # the same for a tracker that works in float32
_NO_VARIANCE = 1e-10  # of the obstacle's squared radius


@inlined
def is_covariance(matrix: Floats, scratch: Floats) -> bool:
    """Whether a finite matrix is symmetric and positive semidefinite to double precision.

    It tries Gaussian elimination, in `scratch`, which must be at least as large.
    """
    size = len(matrix)
    rounding = 1e-300
    for i in range(size):
        rounding = max(rounding, _DOUBLE_ROUNDING * matrix[i, i])
    for i in range(size):
        for j in range(i + 1):
            if abs(matrix[i, j] - matrix[j, i]) > rounding:
                return False
            scratch[i, j] = matrix[i, j]
    for pivot in range(size):
        variance = scratch[pivot, pivot] + rounding
        if not variance > 0:
            return False
        for i in range(pivot + 1, size):
            ratio = scratch[i, pivot] / variance
            for j in range(pivot + 1, i + 1):
                scratch[i, j] -= ratio * scratch[j, pivot]
    return True


def mended(matrices: Floats, radii: Floats, names: Sequence[str]) -> Floats:
    """Finite matrices (M, …, s, s), made exactly symmetric and positive semidefinite.

    Args:
        matrices: each must be a covariance but for rounding, or it is refused.
        radii: (M,), in m. Beside its radius, a tiny matrix counts as zero whatever its signs.
        names: what a refusal calls each of the M.
    """
    symmetric = matrices / 2 + matrices.mT / 2
    variances, axes = np.linalg.eigh(symmetric)
    least = variances[..., 0]
    negligible = _NO_VARIANCE * radii.reshape(-1, *(1,) * (least.ndim - 1)) ** 2
    rounding = _SINGLE_ROUNDING * np.abs(matrices).max(axis=(-2, -1)) + negligible
    is_skewed = np.abs(matrices - symmetric).max(axis=(-2, -1)) > rounding
    if is_skewed.any():
        raise InputError(f"{names[np.argwhere(is_skewed)[0, 0]]} is not symmetric.")
    if (least < -rounding).any():
        place = tuple(np.argwhere(least < -rounding)[0])
        raise InputError(
            f"{names[place[0]]} is not positive semidefinite: "
            f"it has the eigenvalue {least[place]:g}."
        )
    return symmetric - axes * np.minimum(variances, 0.0)[..., None, :] @ axes.mT
