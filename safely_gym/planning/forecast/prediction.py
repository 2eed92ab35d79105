"""A forecast in plain arrays, as a user's predictor returns it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from safely_gym.arrays import Floats
from safely_gym.errors import InputError, brief
from safely_gym.model.covariances import mended
from safely_gym.model.world import World
from safely_gym.tables import LARGEST

MAX_MODES = 100_000
_WEIGHT_ROUNDING = 1e-4  # enough for a float32 softmax


@dataclass(frozen=True, eq=False)
class Forecast:
    """Where the obstacles may be: M Gaussian modes, of which an obstacle may have several.

    An obstacle follows one of its modes for the whole horizon. Nothing is assumed about how its
    positions at different steps are correlated. Lists serve as well as arrays.

    Attributes:
        mean: (M, T + 1, d), the positions in m, now and 1 … T steps ahead.
        covariance: (M, T + 1, d, d), in m².
        obstacle: (M,), whose mode each row is. By default row i is obstacle i.
        weight: (M,), each mode's probability. An obstacle's weights add up to 1. By default 1.
    """

    mean: Any
    covariance: Any
    obstacle: Any = None
    weight: Any = None

    def checked(self, world: World, present: Floats) -> "Forecast":
        """A copy with every field as an array, refused unless it is valid for `world`.

        `present` (N,) is 0 for the empty slots. They need no mode, and theirs are ignored.
        """
        steps = world.safety.horizon + 1
        mean = _numbers("mean", self.mean, (None, steps, world.dimension), LARGEST)
        if len(mean) > MAX_MODES:
            raise InputError(f"The forecast has {len(mean):,} modes; the limit is {MAX_MODES:,}.")
        shape = (*mean.shape, world.dimension)
        covariance = _numbers("covariance", self.covariance, shape, LARGEST**2)
        obstacle = self._owners(len(mean), len(present))
        weight = self._weights(obstacle, present)
        names = [f"The forecast's covariance in row {row}" for row in range(len(mean))]
        covariance = mended(covariance, world.obstacles.radius[obstacle], names)
        return Forecast(mean, covariance, obstacle, weight)

    def _owners(self, rows: int, count: int) -> np.ndarray:
        if self.obstacle is None:
            if rows != count:
                raise InputError(
                    f"The forecast has {rows} rows for {count} obstacles. Give a row for every "
                    "slot, or say with obstacle= whose mode each row is."
                )
            return np.arange(count)
        owners = _numbers("obstacle", self.obstacle, (rows,), LARGEST)
        is_wrong = (owners != np.round(owners)) | (owners < 0) | (owners >= count)
        if is_wrong.any():
            raise InputError(
                f"The forecast's obstacle must hold whole numbers from 0 to {count - 1}, "
                f"not {owners[is_wrong][0]:g}."
            )
        return owners.astype(np.int64)

    def _weights(self, obstacle: np.ndarray, present: Floats) -> Floats:
        given = np.ones(len(obstacle)) if self.weight is None else self.weight
        weight = _numbers("weight", given, obstacle.shape, LARGEST)
        if (weight < 0).any():
            raise InputError(f"The forecast's weight is negative in row {weight.argmin()}.")
        totals = np.bincount(obstacle, weight, minlength=len(present))
        for index in np.flatnonzero((np.abs(totals - 1) > _WEIGHT_ROUNDING) & (present != 0)):
            if index not in obstacle:
                raise InputError(f"The forecast has no mode for obstacle {index}, which is there.")
            raise InputError(
                f"The forecast's weights for obstacle {index} add up to {totals[index]:g}, not 1."
            )
        return weight / np.where(totals > 0, totals, 1.0)[obstacle]


def _numbers(name: str, values: Any, shape: tuple[int | None, ...], largest: float) -> Floats:
    """`values` as finite floats of this `shape`, where None stands for any number of rows."""
    try:
        array = np.asarray(values)
        is_numeric = array.dtype.kind in "fiu"
    except (TypeError, ValueError, RuntimeError):  # a tensor that tracks gradients raises the last
        is_numeric = False
    if not is_numeric:
        raise InputError(
            f"The forecast's {name} must be an array of numbers, or lists of equal lengths; "
            f"not {brief(values)}."
        )
    if array.shape == (0,) and not shape[0]:
        array = array.reshape(0, *shape[1:])
    if array.ndim != len(shape) or any(
        wanted not in (None, found) for wanted, found in zip(shape, array.shape, strict=True)
    ):
        wanted = ", ".join("M" if size is None else str(size) for size in shape)
        hint = " Its second axis is now and each step of the horizon." if len(shape) > 1 else ""
        raise InputError(
            f"The forecast's {name} has the shape {array.shape}, not ({wanted}).{hint}"
        )
    array = array.astype(np.float64)
    if not (np.abs(array) <= largest).all():
        place = tuple(np.argwhere(~(np.abs(array) <= largest))[0])
        raise InputError(
            f"The forecast's {name} must be finite (to {largest:g}), "
            f"but row {place[0]} has {'NaN' if np.isnan(array[place]) else array[place]}."
        )
    return array
