"""A forecast as kernels take it, and what every forecaster does."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from safely_gym.arrays import Bools, Floats, Ints
from safely_gym.compiled import inlined
from safely_gym.model.beliefs import Beliefs
from safely_gym.model.world import World
from safely_gym.planning import vectors
from safely_gym.planning.forecast.prediction import Forecast
from safely_gym.planning.forecast.reach import Reach
from safely_gym.planning.vectors import Vector

READINGS = 3
"""Attending to an obstacle is worth about this many measurements."""


class Modes(NamedTuple):
    """The Gaussian modes that the robot could come near, at the steps 0 … T.

    There is room for M. The first `count[0]` are in use, and an obstacle's modes are adjacent.
    Vectors and matrices have the forms of `vectors`.
    """

    dimension: int
    count: Ints  # type: ignore[assignment]  # (1,)
    key: Ints  # (M,): below M, and the same for a mode from one step to the next
    obstacle: Ints  # (M,): its index in the world
    weight: Floats  # (M,): the probability that the obstacle follows this mode
    risk_factor: Floats  # (M,): 1 / (weight · its obstacle's modes). A rare mode may be riskier
    radius: Floats  # (M,)
    mean: Floats  # (M, T + 1, 3)
    covariance: Floats  # (M, T + 1, 6)
    lagged: Floats  # (M, T + 1, 6): the covariance with the step before, or 0 if it is unknown
    is_walk: Bools  # (M,): whether each step is independent of where it starts
    informed: Floats  # (M, T + 1, 6): the covariance, were the obstacle attended to from now
    reach: Floats  # (T + 1, 2, 3): the boxes of `Reach`
    omitted_risk: Floats  # (1,): a bound for all the modes left out, on any path within `reach`


def make_modes(world: World, capacity: int, reach: Floats) -> Modes:
    steps = world.safety.horizon + 1
    return Modes(
        dimension=world.dimension,
        count=np.zeros(1, dtype=np.int64),
        key=np.zeros(capacity, dtype=np.int64),
        obstacle=np.zeros(capacity, dtype=np.int64),
        weight=np.ones(capacity),
        risk_factor=np.ones(capacity),
        radius=np.zeros(capacity),
        mean=np.zeros((capacity, steps, 3)),
        covariance=np.zeros((capacity, steps, 6)),
        lagged=np.zeros((capacity, steps, 6)),
        is_walk=np.zeros(capacity, dtype=np.bool_),
        informed=np.zeros((capacity, steps, 6)),
        reach=reach,
        omitted_risk=np.zeros(1),
    )


def inflation_of(world: World) -> Floats:
    """(T + 1,): the factor on the standard deviation at each step. The present is not widened."""
    return np.concatenate([[1.0], world.safety.inflation])


@inlined
def offset_at(modes: Modes, k: int, states: Floats, t: int) -> Vector:
    """From the mean of mode k to the robot, at step t."""
    position = vectors.position(states[t], modes.dimension)
    return vectors.minus(position, vectors.vector(modes.mean[k, t]))


class Forecaster(ABC):
    """Turns each step's beliefs into `modes`."""

    is_the_filters = False  # whether it only propagates the beliefs, as the Kalman filter does
    is_a_users = False  # whether it runs a user's code, which only real steps may call

    def __init__(self, world: World, capacity: int) -> None:
        self.world = world
        self.elapsed = world.dt  # s from the last `update` to the next, which a caller may set
        self.reach = Reach(world)
        self.modes = make_modes(world, capacity, self.reach.boxes)

    def reset(self) -> None:  # noqa: B027
        """Forget the episode so far."""

    def forget(self, slot: int) -> None:  # noqa: B027
        """Whoever is in this slot at the next `update` is someone new."""

    @abstractmethod
    def update(self, state: Floats, beliefs: Beliefs) -> Callable[[], Forecast]:
        """Fill `modes` for a robot in `state`, or replace them if they have too little room.

        Returns a function that gives the whole forecast in plain arrays, at any later time.
        """
