"""Sensing among people: come back to whoever could have swerved into the robot's way.

A Gaussian says that someone who was walking away a few seconds ago is harmless, but people turn
round. So a person's score rises with how far they have walked unmeasured, whatever the forecast:

    score = unknown / (gap + radius)²,   unknown = deviation + swerve · distance walked.

The gap is the least from anywhere that they could plausibly have got to, to the plan or to the
direct way, which the robot would rather take.
"""

import math
from typing import NamedTuple

import numpy as np

from safely_gym.arrays import Bools, Floats, Ints
from safely_gym.compiled import inlined
from safely_gym.compiled.prepared import PreparedCall
from safely_gym.errors import InputError
from safely_gym.model.view import View, chance_in_view, in_view, view_of
from safely_gym.model.world import World
from safely_gym.planning import vectors
from safely_gym.planning.forecast.modes import Forecaster, Modes
from safely_gym.planning.forecast.walking import keeps_velocity
from safely_gym.planning.parts import Sensing, Step
from safely_gym.planning.routes.alternatives import Alternatives
from safely_gym.planning.sensing.rules import top
from safely_gym.planning.solver.stages import Trajectory
from safely_gym.planning.vectors import Vector

_LEAST_SPEED = 0.1  # m/s added to everyone's, since someone who stands may set off
_HOPE_AFTER_MISS = 0.5  # what each look that found nobody multiplies a score by
_FORGIVING_TIME = 1.0  # s in which misses come to count e times less
_HOPE_IF_HIDDEN = 0.1  # and what it is multiplied by if the mean is behind a wall or a person


class Weights(NamedTuple):
    swerve: float = 0.3  # of the distance walked unmeasured: what it adds to the unknown
    approach: float = 0.2  # and by how much it may have closed the gap
    deviations: float = 2.5  # of the forecast's, by which that may have closed too
    lead: float = 0.3  # m that each second ahead adds to a gap, since there is time to look later
    nearness: float = 0.05  # of the whole distance, added to a gap: of two alike, the nearer wins


WEIGHTS = Weights()


class _People(NamedTuple):
    """For the N slots."""

    elapsed: Floats  # (1,): s since the last step
    mean: Floats  # (N, 4)
    covariance: Floats  # (N, 4, 4)
    noise: Floats  # (N, 2, 2)
    present: Floats
    radius: Floats
    was_chosen: Bools
    last_variance: Floats  # of the velocity; infinite for an empty slot
    unmeasured: Floats  # s
    misses: Floats
    scores: Floats


class Revisiting(Sensing):
    """Measures the people who are near the robot's way and have long gone unmeasured.

    Args:
        world: gives the budget K and the sensor's view. Its obstacles keep their velocity.
        forecaster: gives the modes, and the time since the last step.
        search: gives the direct way.
    """

    def __init__(self, world: World, forecaster: Forecaster, search: Alternatives) -> None:
        count = len(world.obstacles)
        if not keeps_velocity(world):
            raise InputError(
                f'{world.name}: sensing="revisit" needs obstacles in a plane whose state is '
                '(x, y, vx, vy), at constant velocity. Use "value".'
            )
        self._world = world
        self._forecaster = forecaster
        self._search = search
        self._ways = np.zeros((2, world.safety.horizon + 1, world.robot.dynamics.state_size))
        self._people = _People(
            elapsed=np.zeros(1),
            mean=np.zeros((count, 4)),
            covariance=np.zeros((count, 4, 4)),
            noise=np.zeros((count, 2, 2)),
            present=np.zeros(count),
            radius=np.zeros(count),
            was_chosen=np.zeros(count + 1, dtype=np.bool_),  # the last is for an idle sensor
            last_variance=np.zeros(count),
            unmeasured=np.zeros(count),
            misses=np.zeros(count),
            scores=np.zeros(count),
        )
        arguments = forecaster.modes, view_of(world), world.dt, self._ways, self._people
        self._fill = PreparedCall(_fill_scores, WEIGHTS, *arguments)

    def reset(self) -> None:
        self._people.last_variance[:] = math.inf

    def choose(self, step: Step, trajectory: Trajectory) -> tuple[Floats, Ints]:
        world = self._world
        beliefs = step.beliefs
        people = self._people
        for way, each in zip(self._ways, (trajectory, self._search.direct), strict=True):
            way[:] = (each or trajectory).states[: len(way)]
        people.elapsed[0] = self._forecaster.elapsed
        people.mean[:] = beliefs.mean
        people.covariance[:] = beliefs.covariance
        people.noise[:] = beliefs.noise
        people.present[:] = beliefs.present
        people.radius[:] = world.obstacles.radius
        self._fill()
        scores = people.scores.copy()
        if world.sensor.occlusion:
            positions = beliefs.mean[:, :2] + world.dt * beliefs.mean[:, 2:]
            seen = in_view(world, trajectory.states[1], positions, present=beliefs.present)
            scores[~seen] *= _HOPE_IF_HIDDEN
        if step.sought >= 0:
            scores[step.sought] = 1.01 * scores.max()
        sensors = top(scores, world.sensor.budget)
        people.was_chosen[sensors] = True
        return scores, sensors


@inlined
def _fill_scores(
    weights: Weights, modes: Modes, view: View, dt: float, ways: Floats, people: _People
) -> None:
    for o in range(len(people.scores)):
        _note_measurement(people, o, dt)
        people.scores[o] = 0.0
    k = 0
    for o in range(len(people.scores)):
        if people.present[o] == 0:
            continue
        # Someone too far off to have a mode is taken to walk on as the filter has it.
        mode = k if k < modes.count[0] and modes.obstacle[k] == o else -1
        while True:
            score = _score(weights, modes, mode, view, dt, ways, people, o)
            people.scores[o] += score if score > 0 else 0.0
            k += mode >= 0
            if mode < 0 or k == modes.count[0] or modes.obstacle[k] != o:
                break
            mode = k
        people.scores[o] *= _HOPE_AFTER_MISS ** people.misses[o]


@inlined
def _note_measurement(people: _People, o: int, dt: float) -> None:
    """Without a measurement, the variance of the filter's velocity grows by all of the noise."""
    elapsed = people.elapsed[0]
    variance = people.covariance[o, 2, 2]
    if variance > people.last_variance[o] + 0.9 * people.noise[o, 0, 0] * dt * elapsed:
        people.unmeasured[o] += elapsed
        people.misses[o] *= math.exp(-elapsed / _FORGIVING_TIME)
        people.misses[o] += people.was_chosen[o]
    else:
        people.unmeasured[o] = 0.0
        people.misses[o] = 0.0
    people.last_variance[o] = variance if people.present[o] != 0 else math.inf
    people.was_chosen[o] = False


@inlined
def _score(
    weights: Weights,
    modes: Modes,
    mode: int,
    view: View,
    dt: float,
    ways: Floats,
    people: _People,
    o: int,
) -> float:
    """Of one mode of person o, or of their belief if `mode` is −1."""
    speed = math.sqrt(people.mean[o, 2] ** 2 + people.mean[o, 3] ** 2) + _LEAST_SPEED
    walked = speed * (people.unmeasured[o] + dt)
    radius = people.radius[o]
    deviation = 0.0
    weight = 1.0
    if mode >= 0:
        deviation = math.sqrt(vectors.trace(vectors.matrix(modes.covariance[mode, 1])) / 2)
        weight = modes.weight[mode]
    plausible = radius + weights.approach * walked + weights.deviations * deviation
    gap = math.inf
    for t in range(1, ways.shape[1]):
        mean = _mean_at(modes, mode, people, o, t, dt)
        planned = vectors.norm(vectors.minus(mean, vectors.position(ways[0, t], 2)))
        direct = vectors.norm(vectors.minus(mean, vectors.position(ways[1, t], 2)))
        distance = min(planned, direct)
        gap = min(
            gap,
            max(distance - plausible, 0.0) + weights.nearness * distance + weights.lead * t * dt,
        )
    unknown = deviation + weights.swerve * walked
    expected = modes.mean[mode, 1] if mode >= 0 else people.mean[o]
    chance = chance_in_view(view, modes.dimension, ways[0, 1], expected, unknown)
    return weight * chance * unknown / (gap + radius) ** 2


@inlined
def _mean_at(modes: Modes, mode: int, people: _People, o: int, t: int, dt: float) -> Vector:
    if mode >= 0:
        return vectors.vector(modes.mean[mode, t])
    mean = people.mean[o]
    return mean[0] + t * dt * mean[2], mean[1] + t * dt * mean[3], 0.0
