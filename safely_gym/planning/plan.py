"""What a planner returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from safely_gym.arrays import Bools, Floats, Ints


class KeepOuts(NamedTuple):
    """Ellipsoids {x: (x − centre)ᵀ shape⁻¹ (x − centre) < 1}. Row t is for `states[t + 1]`."""

    centres: Floats  # (T, N, d)
    shapes: Floats  # (T, N, d, d)
    exists: Bools  # (T, N): False for an empty slot, or a belief so wide that its set is empty


@dataclass(frozen=True, eq=False)
class Plan:
    states: Floats  # (T + 1, n): the true roll-out of `controls` from the present state
    controls: Floats  # (T, m)
    sensors: Ints  # (K,): the obstacles to measure next; N stands for idle
    relevance: Floats  # (N,): the score that the sensors were chosen by
    certified: bool  # the states lie in the bounds, and `risk_bound` is at most the world's risk
    risk_bound: float  # an upper bound on the plan's collision probability
    cost: float  # the planner's objective, without the penalty on intrusions
    keep_outs: Callable[[], KeepOuts] = field(repr=False)  # built on demand, for pictures
