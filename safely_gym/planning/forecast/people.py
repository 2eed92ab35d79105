"""A forecast of people, who swerve, stand and differ. docs/people.md describes the model."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from safely_gym.arrays import Floats
from safely_gym.compiled import inlined
from safely_gym.compiled.prepared import PreparedCall
from safely_gym.errors import InputError
from safely_gym.model.beliefs import Beliefs
from safely_gym.model.world import World
from safely_gym.planning import vectors
from safely_gym.planning.forecast import walking
from safely_gym.planning.forecast.linear_gaussian import far_limits, stays_far
from safely_gym.planning.forecast.modes import Forecaster, Modes
from safely_gym.planning.forecast.prediction import Forecast
from safely_gym.planning.forecast.tracks import (
    Filtered,
    Gaussians,
    Interval,
    Scratch,
    Tracks,
    follow,
    keep_in_range,
    make_filtered,
    make_scratch,
    make_tracks,
)
from safely_gym.planning.forecast.walking import POSITION, SIZE, VELOCITY, Habits, Lookahead

_LONGEST_GAP = 50  # steps; after a longer time between two calls, every track starts again


class _Model(NamedTuple):
    habits: Habits
    ahead: Lookahead
    radius: Floats  # (N,)
    range: float  # m from the robot to a person's contact circle, within which they are present
    reading_variance: float
    far: Floats  # (T + 1,): someone is left out if they stay this many deviations away
    far_risk: float  # what each such person is charged


class PeopleForecaster(Forecaster):
    """One mode for each person, with a noise that is learnt in the episode.

    Args:
        world: a 2-D one whose obstacles keep their velocity.
        habits: the model's constants.
    """

    def __init__(self, world: World, habits: Habits | None = None) -> None:
        if len(world.obstacles) and not walking.keeps_velocity(world):
            raise InputError(
                f'{world.name}: forecaster="people" needs obstacles in a plane whose state is '
                '(x, y, vx, vy), at constant velocity. Use "linear".'
            )
        count = len(world.obstacles)
        super().__init__(world, count)
        habits = habits or walking.HABITS
        has_range = world.people is not None and world.people.memory == 0 and habits.uses_range
        far, far_risk = far_limits(world)
        self._model = _Model(
            habits=habits,
            ahead=walking.look_ahead(world, habits),
            radius=world.obstacles.radius.copy(),
            range=world.people.range if world.people and has_range else math.inf,
            reading_variance=float(np.diag(world.sensor.noise).mean()),
            far=far,
            far_risk=far_risk,
        )
        self._tracks = make_tracks(count)
        self._beliefs = make_filtered(count)
        self._interval = Interval(
            elapsed=np.full(1, math.nan),
            transition=np.zeros((SIZE, SIZE)),
            spread=np.zeros((SIZE, SIZE)),
            filter_spread=np.zeros(2),
            robot=np.zeros(2),
        )
        arguments = self._interval, self._beliefs, self._tracks, make_scratch(), self.modes
        self._fill = PreparedCall(_fill_modes, self._model, *arguments)

    def reset(self) -> None:
        self._tracks.exists[:] = False
        for sums in self._tracks.crowd:
            sums[:] = 0.0

    def forget(self, slot: int) -> None:
        self._tracks.exists[slot] = False

    def update(self, state: Floats, beliefs: Beliefs) -> Callable[[], Forecast]:
        self.reach.update(state)
        if not 0 <= self.elapsed <= _LONGEST_GAP * self.world.dt:
            self._tracks.exists[:] = False
        elif self.elapsed != self._interval.elapsed[0]:
            self._set_interval()
        self._interval.robot[:] = state[:2]
        self._model.radius[:] = self.world.obstacles.radius
        if len(beliefs.present):
            for name, own in zip(Filtered._fields, self._beliefs, strict=True):
                own[...] = getattr(beliefs, name)
        self._fill()
        state_now = Gaussians(*(array.copy() for array in self._tracks.state))
        return partial(_whole_forecast, self._model.ahead, state_now, self._tracks.noise.copy())

    def _set_interval(self) -> None:
        world = self.world
        interval = self._interval
        elapsed = self.elapsed
        interval.elapsed[0] = elapsed
        transition, spread = walking.motion_over(world, self._model.habits, elapsed)
        interval.transition[:] = transition
        interval.spread[:] = spread
        # The filter's noise, summed over its steps. This is exact for a whole number of them.
        count = max(round(elapsed / world.dt), 1)
        span = elapsed / count
        leads = span * (walking.position_lead(world) + np.arange(count))
        interval.filter_spread[:] = span * world.dt * np.array([leads @ leads, leads.sum()])


def _whole_forecast(ahead: Lookahead, state: Gaussians, noise: Floats) -> Forecast:
    """The forecast for every slot, near or far, in plain NumPy."""
    gains = np.column_stack([np.ones_like(ahead.carry), ahead.carry])
    variances = np.einsum("ti,oaij,tj->ota", gains, state.covariance, gains)
    variances += np.outer(noise, ahead.variance)[..., None]
    return Forecast(
        mean=np.einsum("ti,oai->ota", gains, state.mean),
        covariance=variances[..., None] * np.eye(2),
        obstacle=np.arange(len(noise)),
        weight=np.ones(len(noise)),
    )


@inlined
def _fill_modes(
    model: _Model,
    interval: Interval,
    beliefs: Filtered,
    tracks: Tracks,
    scratch: Scratch,
    modes: Modes,
) -> None:
    modes.count[0] = 0
    modes.omitted_risk[0] = 0.0
    for o in range(len(beliefs.present)):
        if beliefs.present[o] != 0:
            follow(model.habits, interval, beliefs, o, tracks, scratch)
            keep_in_range(interval.robot, model.range + model.radius[o], o, tracks.state)
            _add_mode(model, tracks, o, modes)
        tracks.exists[o] = beliefs.present[o] != 0
    vectors.copy(beliefs.mean, tracks.last.mean)
    vectors.copy(beliefs.covariance, tracks.last.covariance)
    vectors.copy(beliefs.noise, tracks.last.noise)


@inlined
def _add_mode(model: _Model, tracks: Tracks, o: int, modes: Modes) -> None:
    k = modes.count[0]
    modes.key[k] = o
    modes.obstacle[k] = o
    modes.radius[k] = model.radius[o]
    ahead = model.ahead
    noise = tracks.noise[o]
    for axis in range(2):
        mean = tracks.state.mean[o, axis]
        covariance = tracks.state.covariance[o, axis]
        for t in range(len(ahead.carry)):
            carry = ahead.carry[t]
            with_position = covariance[POSITION, POSITION] + carry * covariance[POSITION, VELOCITY]
            with_velocity = covariance[POSITION, VELOCITY] + carry * covariance[VELOCITY, VELOCITY]
            added = noise * ahead.variance[t]
            modes.mean[k, t, axis] = mean[POSITION] + carry * mean[VELOCITY]
            modes.covariance[k, t, axis] = with_position + carry * with_velocity + added
            lagged = with_position + ahead.carry[max(t - 1, 0)] * with_velocity
            modes.lagged[k, t, axis] = lagged + noise * ahead.lagged[t]
            # Attending to someone leaves little but the noise to come.
            informed = added + model.reading_variance
            modes.informed[k, t, axis] = min(informed, modes.covariance[k, t, axis])
    if stays_far(modes, k, model.far):
        modes.omitted_risk[0] += model.far_risk
    else:
        modes.count[0] += 1
