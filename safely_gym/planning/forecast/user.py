"""A user's own predictor as a forecaster."""

import copy
from collections.abc import Callable
from functools import partial

import numpy as np

from safely_gym.arrays import Floats
from safely_gym.errors import InputError, brief
from safely_gym.model.beliefs import Beliefs
from safely_gym.model.world import World
from safely_gym.planning import vectors
from safely_gym.planning.forecast.linear_gaussian import LinearGaussianForecaster
from safely_gym.planning.forecast.modes import READINGS, Forecaster, make_modes
from safely_gym.planning.forecast.people import PeopleForecaster
from safely_gym.planning.forecast.prediction import Forecast
from safely_gym.planning.forecast.walking import is_open_crowd

Predictor = Callable[[Beliefs, World], Forecast]


def choose_forecaster(world: World, option: object, fills_informed: bool = False) -> Forecaster:
    """The forecaster for a planner's option `forecaster`: a name, None or a `Predictor`.

    "auto" is "people" in an open crowd, unless the linear model has been calibrated: its inflation
    was measured for that model, and says nothing of another.
    """
    if callable(option):
        return UserForecaster(world, option)
    name = "linear" if option is None else option if isinstance(option, str) else ""
    if name == "auto":
        is_calibrated = (world.safety.inflation != 1).any()
        name = "people" if is_open_crowd(world) and not is_calibrated else "linear"
    if name == "people":
        return PeopleForecaster(world)
    if name == "linear":
        return LinearGaussianForecaster(world, fills_informed)
    raise InputError(
        'forecaster must be "auto", "linear", "people", a function of (beliefs, world) or, in '
        f'make_agent, "module:function"; not {brief(option)}.'
    )


class UserForecaster(Forecaster):
    """Calls `predict(beliefs, world)` once a step. If it has a `reset()`, each episode calls it."""

    is_a_users = True

    def __init__(self, world: World, predict: Predictor) -> None:
        super().__init__(world, len(world.obstacles))
        self._predict = predict
        self._reading_variance = np.diag(world.sensor.noise).mean() / READINGS

    def reset(self) -> None:
        if callable(reset := getattr(self._predict, "reset", None)):
            reset()

    def update(self, state: Floats, beliefs: Beliefs) -> Callable[[], Forecast]:
        # A copy, so that a predictor which writes into its beliefs cannot mislead the planner.
        returned = self._predict(Beliefs(*map(np.copy, vars(beliefs).values())), self.world)
        if not isinstance(returned, Forecast):
            raise InputError(
                f"A forecaster must return a safely_gym.Forecast, not {brief(returned)}."
            )
        forecast = returned.checked(self.world, beliefs.present)
        self.reach.update(state)
        if len(forecast.mean) > len(self.modes.key):
            self.modes = make_modes(self.world, 2 * len(forecast.mean), self.reach.boxes)
        self._fill_modes(forecast, beliefs.present)
        return partial(copy.copy, forecast)

    def _fill_modes(self, forecast: Forecast, present: Floats) -> None:
        modes = self.modes
        rows = np.flatnonzero((present[forecast.obstacle] != 0) & (forecast.weight > 0))
        rows = rows[np.argsort(forecast.obstacle[rows], kind="stable")]
        owners = forecast.obstacle[rows]
        used = slice(len(rows))
        modes.count[0] = len(rows)
        modes.key[used] = rows
        modes.obstacle[used] = owners
        modes.weight[used] = forecast.weight[rows]
        shares = np.maximum(forecast.weight[rows] * np.bincount(owners)[owners], 1e-100)
        modes.risk_factor[used] = 1 / shares
        modes.radius[used] = self.world.obstacles.radius[owners]
        modes.mean[used, :, : modes.dimension] = forecast.mean[rows]
        modes.covariance[used] = vectors.pack(forecast.covariance[rows])

        # What measuring would do is not stated. Take it to remove its share of the next step's
        # variance, from every later step too.
        variance = modes.covariance[used, :, :3].sum(axis=2) / modes.dimension + 1e-300
        following = variance[:, 1:2]
        removed = following * (following / (following + self._reading_variance))
        kept = 1 - np.minimum(removed, variance) / variance
        modes.informed[used] = modes.covariance[used] * kept[..., None]
