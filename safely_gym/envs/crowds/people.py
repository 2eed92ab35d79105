"""The true state of simulated people, now and for the next few steps."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from safely_gym.compiled import inlined
from safely_gym.envs import noise
from safely_gym.envs.intrusion import STEPS_AHEAD
from safely_gym.envs.state import State

# Vectors are complex numbers, as in model/orca.py.
PERSON = np.dtype(
    [
        ("position", np.complex128),  # m
        ("velocity", np.complex128),  # m/s, over the step that led here
        ("wanted", np.complex128),  # m/s: the velocity that they would have taken if alone
        ("goal", np.complex128),  # m
        ("radius", np.float64),  # m, of the body alone
        ("top_speed", np.float64),  # m/s
        ("neighbour_range", np.float64),  # m: under ORCA, they ignore anyone farther off
        ("first_step", np.int64),  # the first that shows them; it tells a slot's people apart
        ("place", np.int64),  # indoors: the one that they are going to
        ("pause", np.float64),  # indoors: s until they set off for it
        ("retreat", np.complex128),  # indoors: m/s that they want until then; 0 to stand
        ("held_up", np.float64),  # indoors: s for which they have been getting nowhere
    ]
)
FRAMES = STEPS_AHEAD + 1

Person = Any  # one record of PERSON
People = NDArray[np.void]  # (N,) of PERSON: everyone at one instant
Frames = NDArray[np.void]  # (B, FRAMES, N) of PERSON: a ring, with step t at t % FRAMES


@inlined
def frame_at(state: State, b: int, ahead: int) -> int:
    """Which frame of episode b is `ahead` steps from now."""
    return (state.steps[b] + ahead) % FRAMES


@inlined
def robot_position(state: State, b: int) -> complex:
    """Where the robot of episode b is now."""
    return complex(state.robot[b, 0], state.robot[b, 1])


@inlined
def uniform(bits: np.uint64, low: float, high: float) -> tuple[float, np.uint64]:
    """A number from `low` up to `high`, and the stream's next state."""
    share, bits = noise.uniform(bits)
    return low + share * (high - low), bits
