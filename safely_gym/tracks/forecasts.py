"""Running the robot's filter along recorded tracks, and scoring what it predicts."""

from dataclasses import dataclass

import numpy as np

from safely_gym.arrays import Bools, Floats, Ints
from safely_gym.compiled import kernel
from safely_gym.errors import InputError
from safely_gym.model import kalman
from safely_gym.model.world import World
from safely_gym.tracks.people import announcement_root
from safely_gym.tracks.recording import SAME_INSTANT, Recording

SENSING_SHARES = (1.0, 0.3, 0.1)
"""Each track is filtered once for each of these: the chance of a measurement in a step."""

MAX_STEPS = 60_000
"""Of a longer recording, people are drawn at random until their tracks have this many steps."""


@dataclass(frozen=True, eq=False)
class Trials:
    """M steps of tracks, one track after another, with all the chance in sensing them drawn."""

    person: Ints  # (M,)
    truth: Floats  # (M, 4)
    is_first: Bools  # (M,)
    remaining: Ints  # (M,): steps to the track's end
    is_measured: Bools  # (M,)
    chance: Floats  # (M, 4 + q): standard normal, for an announcement and for a measurement


@dataclass(frozen=True, eq=False)
class Forecasts:
    """From each step, 1 to T steps ahead. NaN where the person has left by then."""

    person: Ints  # (M,)
    distance: Floats  # (M, T): the Mahalanobis distance of the true position
    deviation: Floats  # (M, T): m, the predicted standard deviation; the geometric mean of the axes


def make_trials(
    recording: Recording, world: World, shares: tuple[float, ...] = SENSING_SHARES, seed: int = 0
) -> Trials:
    generator, dt = np.random.default_rng(seed), world.dt
    tracks, people, steps = [], [], 0
    for first, last in generator.permutation(recording.visits):
        time = recording.time[first : last + 1] - recording.time[first]
        count = min(int((time[-1] + SAME_INSTANT) / dt) + 1, MAX_STEPS // 10)
        if count < 2:
            continue
        path = recording.position[first : last + 1]
        places = np.column_stack([np.interp(np.arange(count) * dt, time, axis) for axis in path.T])
        velocities = np.diff(places, axis=0) / dt
        tracks.append(np.hstack([places, np.vstack([velocities[:1], velocities])]))
        people.append(recording.person[first])
        if (steps := steps + count) >= MAX_STEPS:
            break
    lengths = np.array([len(track) for track in tracks] * len(shares))
    if lengths.max(initial=0) <= world.safety.horizon:
        raise InputError(
            f"{recording.name}: no track lasts the {world.safety.horizon * dt:g} s that the "
            "planners look ahead, so predictions cannot be scored."
        )
    remaining = np.concatenate([np.arange(length)[::-1] for length in lengths])
    return Trials(
        person=np.repeat(people * len(shares), lengths),
        truth=np.vstack(tracks * len(shares)),
        is_first=np.roll(remaining == 0, 1),
        remaining=remaining,
        is_measured=generator.random(len(remaining)) < np.repeat(shares, steps),
        chance=generator.standard_normal((len(remaining), 4 + len(world.sensor.matrix))),
    )


def forecast(trials: Trials, world: World) -> Forecasts:
    """Score the filter of `world`, whose obstacles are people. Its inflation is not applied."""
    people, shape = world.obstacles, (len(trials.truth), world.safety.horizon)
    _, rows, variances = kalman.independent_readings(world.sensor)
    distance, deviation = np.full(shape, np.nan), np.full(shape, np.nan)
    _filter_and_predict(
        (trials.truth, trials.is_first, trials.remaining, trials.is_measured),
        (trials.truth + trials.chance[:, :4] @ announcement_root(world).T),
        trials.truth @ rows.T + trials.chance[:, 4:] * np.sqrt(variances),
        (people.initial_covariance[0], people.transition[0], rows, variances),
        people.noise_input[0] @ people.noise[0] @ people.noise_input[0].T,
        (distance, deviation),
        np.zeros((4, 4, 4)),
    )
    return Forecasts(trials.person, distance, deviation)


@kernel
def _filter_and_predict(
    tracks: tuple[Floats, Bools, Ints, Bools],
    announced: Floats,
    readings: Floats,
    model: tuple[Floats, Floats, Floats, Floats],
    spread: Floats,
    out: tuple[Floats, Floats],
    space: Floats,
) -> None:
    truth, is_first, remaining, is_measured = tracks
    announcement, transition, rows, variances = model
    distance, deviation = out
    mean, ahead, no_drift = space[0, 0], space[0, 1], space[0, 2]
    covariance, wider, scratch = space[1], space[2], space[3]
    for m in range(len(truth)):
        if is_first[m]:
            for i in range(4):
                mean[i] = announced[m, i]
                for j in range(4):
                    covariance[i, j] = announcement[i, j]
        else:
            kalman.predict(4, False, transition, no_drift, spread, mean, covariance, scratch)
            for j in range(len(rows) if is_measured[m] else 0):
                kalman.update(4, rows[j], variances[j], readings[m, j], mean, covariance, scratch)
        for i in range(4):
            ahead[i] = mean[i]
            for j in range(4):
                wider[i, j] = covariance[i, j]
        for t in range(min(distance.shape[1], remaining[m])):
            kalman.predict(4, False, transition, no_drift, spread, ahead, wider, scratch)
            x, y = truth[m + t + 1, 0] - ahead[0], truth[m + t + 1, 1] - ahead[1]
            area = wider[0, 0] * wider[1, 1] - wider[0, 1] ** 2
            form = wider[1, 1] * x * x - 2 * wider[0, 1] * x * y + wider[0, 0] * y * y
            distance[m, t], deviation[m, t] = np.sqrt(form / area), np.sqrt(np.sqrt(area))
