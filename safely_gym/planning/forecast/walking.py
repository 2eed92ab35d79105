"""How people move, on each axis: a position, and a velocity that noise pushes and that dies away.

That is an integrated Ornstein–Uhlenbeck process. The speed stays bounded, an unmeasured mean comes
to rest, and its variance ends up growing only in proportion to time.
"""

import math
from typing import NamedTuple

import numpy as np

from safely_gym.arrays import Floats
from safely_gym.model.world import World

POSITION, VELOCITY = range(2)
SIZE = 2


class Habits(NamedTuple):
    """The model's constants. A noise is a multiple of the one that the beliefs state."""

    persistence: float = 20.0  # s in which an unmeasured velocity falls by e
    standing_noise: float = 0.3  # what standing multiplies it by, until errors say otherwise
    standing_speed: float = 0.3  # m/s at which someone is as likely to stand as to walk
    scored_time: float = 0.9  # s: forecasts at least this old are scored against measurements
    crowd_prior: float = 10.0  # how many errors the stated noise is worth, for the crowd's noise
    person_prior: float = 6.0  # and how many the crowd's noise is worth, for one person's
    crowd_memory: float = 200.0  # how many errors the crowd's noise remembers
    person_memory: float = 4.0
    uses_range: bool = True  # whether someone present is known to be within the world's range


HABITS = Habits()


class Lookahead(NamedTuple):
    """The position 0 … T steps ahead, on one axis."""

    carry: Floats  # (T + 1,): s; its mean has moved by this times the velocity
    variance: Floats  # (T + 1,): what a unit of noise has added to its variance
    lagged: Floats  # (T + 1,): and to its covariance with the step before


def are_people(world: World) -> bool:
    """Whether the world says that its obstacles are people.

    Never guess this from how they move: the certificate would change its model unasked.
    """
    is_declared = world.people is not None or world.has_recorded_people
    return is_declared and len(world.obstacles) > 0 and keeps_velocity(world)


def is_open_crowd(world: World) -> bool:
    """Whether there are people and no walls, which is where the parts for people are the default.

    Their caution suits a robot that can go round. In corridors and doors it waits too long.
    """
    return are_people(world) and not world.walls and not world.walls_vary


def keeps_velocity(world: World) -> bool:
    """Whether every obstacle's state is (x, y, vx, vy), and noise alone accelerates it."""
    obstacles = world.obstacles
    if world.dimension != 2 or obstacles.noise_input.shape[1:] != (4, 2):
        return False
    transition = np.eye(4) + world.dt * np.eye(4, k=2)
    return (
        np.allclose(obstacles.transition, transition)
        and np.allclose(obstacles.noise_input[:, 2:], world.dt * np.eye(2))
        and not obstacles.drift.any()
    )


def position_lead(world: World) -> float:
    """The share of a step for which the filter lets that step's change of velocity act."""
    return float(world.obstacles.noise_input[:1, 0, 0].sum()) / world.dt**2


def motion_over(world: World, habits: Habits, elapsed: float) -> tuple[Floats, Floats]:
    """The transition (2, 2) over `elapsed` s, and the covariance (2, 2) that it adds.

    That covariance is for an acceleration variance of 1 (m/s²)² in each of the world's steps.
    """
    count = max(round(elapsed / world.dt), 1)
    span = elapsed / count
    kept = math.exp(-span / habits.persistence)
    # A change of velocity moves the position in the same step by as much as it does in the filter.
    lead = span * position_lead(world)
    step = np.array([[1.0, span + lead * (kept - 1)], [0.0, kept]])
    added = span * world.dt * np.outer([lead, 1.0], [lead, 1.0])
    transition = step
    spread = added
    for _ in range(count - 1):
        transition = step @ transition
        spread = step @ spread @ step.T + added
    return transition, spread


def look_ahead(world: World, habits: Habits) -> Lookahead:
    step, added = motion_over(world, habits, world.dt)
    steps = world.safety.horizon + 1
    ahead = Lookahead(np.zeros(steps), np.zeros(steps), np.zeros(steps))
    spread = np.zeros((SIZE, SIZE))
    for t in range(1, steps):
        ahead.carry[t] = step[POSITION, VELOCITY] + ahead.carry[t - 1] * step[VELOCITY, VELOCITY]
        ahead.lagged[t] = (step @ spread)[POSITION, POSITION]
        spread = step @ spread @ step.T + added
        ahead.variance[t] = spread[POSITION, POSITION]
    return ahead
