"""Boxes that hold every position the robot can reach."""

import numpy as np

from safely_gym.arrays import Floats
from safely_gym.compiled import kernel
from safely_gym.model.dynamics import CUSTOM, DUBINS, Motion, advance


def everywhere(horizon: int) -> Floats:
    return np.tile([[-np.inf], [np.inf]], (horizon + 1, 1, 3))


@kernel
def fill_reach(motion: Motion, bounds: Floats, state: Floats, scratch: Floats, box: Floats) -> None:
    """Fill `box` (T + 1, 2, 3): low and high corners that hold the path from step t − 1 to t.

    They are cut off at the world's bounds, which a certified plan does not leave. Of a custom
    model nothing more is known. `scratch` is (3, n).
    """
    dimension, limits = len(bounds), motion.control_bounds
    speed = max(abs(limits[0, 0]), abs(limits[0, 1]))
    for side in range(2):
        sign = 2.0 * side - 1.0
        for i in range(len(state)):
            scratch[0, i] = state[i]
        for i in range(dimension):
            box[0, side, i] = state[i]
        for t in range(1, len(box)):
            before, after = scratch[(t - 1) % 2], scratch[t % 2]
            if motion.model == CUSTOM:
                for i in range(dimension):
                    after[i] = bounds[i, side]
            elif motion.model == DUBINS:
                for i in range(dimension):
                    after[i] = before[i] + sign * speed * motion.dt
            else:  # an integrator goes farthest under its extreme control
                for i in range(dimension):
                    scratch[2, i] = limits[i, side]
                advance(motion, before, scratch[2, :dimension], after)
            for i in range(dimension):
                edge = sign * max(sign * before[i], sign * after[i])
                box[t, side, i] = min(
                    max(edge, min(bounds[i, 0], state[i])), max(bounds[i, 1], state[i])
                )
