"""The reward and its weights."""

from collections.abc import Mapping
from typing import NamedTuple

from safely_gym.compiled import inlined
from safely_gym.tables import Table


class RewardWeights(NamedTuple):
    progress: float = 1.0  # for each metre gained toward the goal
    time: float = 0.01  # charged for each step
    measurement: float = 0.0  # charged for each obstacle measured
    goal: float = 10.0
    crash: float = 10.0  # charged for a collision or for leaving the bounds


def reward_weights(changes: Mapping[str, float] | None) -> RewardWeights:
    table = Table({} if changes is None else changes, RewardWeights._fields, "reward")
    defaults = RewardWeights()._asdict()
    return RewardWeights(*(table.non_negative(key, value) for key, value in defaults.items()))


@inlined
def step_reward(weights: RewardWeights, gained: float, measured: int, arrived: bool) -> float:
    reward = weights.progress * gained - weights.time - weights.measurement * measured
    return reward + weights.goal if arrived else reward


@inlined
def crash_charge(weights: RewardWeights, losable: float, steps_left: int, budget: int) -> float:
    """The crash weight, plus the worst that the rest of the episode could have cost.

    `losable` is how much farther from the goal the robot could still get. With this charge no
    choice of weights makes ending an episode by a crash better than any way of going on.
    """
    running_cost = weights.time + weights.measurement * budget
    return weights.crash + weights.progress * max(losable, 0.0) + running_cost * steps_left
