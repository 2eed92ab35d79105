"""The robot's own limits, and the world's bounds."""

import math

import numpy as np

from safely_gym.arrays import Floats
from safely_gym.compiled import inlined
from safely_gym.compiled.prepared import PreparedCall
from safely_gym.model.world import World
from safely_gym.planning.parts import Term, typical_length
from safely_gym.planning.solver.program import FIRM, LIMIT, Program, add_row
from safely_gym.planning.solver.sqp import MARGIN

LOW, HIGH = range(2)


class Limits(Term):
    """low ≤ entry ≤ high, for the controls, the position and the speeds at every stage.

    The bounds on the position end with the horizon.
    """

    def __init__(self, world: World) -> None:
        dynamics = world.robot.dynamics
        m = dynamics.control_size
        margin = MARGIN * typical_length(world) + world.safety.margin
        # (m + n, 2), with ±inf where an entry has no limit.
        self.intervals = np.vstack([dynamics.control_bounds, dynamics.state_limits])
        self.intervals[m : m + world.dimension] = world.bounds + np.array([margin, -margin])
        self._horizon = world.safety.horizon
        self.slots = self.intervals.size

    def prepare(self, program: Program, first_slot: int) -> PreparedCall:
        return PreparedCall(_limit_rows, program, first_slot, self.intervals, self._horizon)


@inlined
def limit_slot(entry: int, side: int) -> int:
    """Which of the term's slots holds the `LOW` or `HIGH` limit of a stage's entry."""
    return 2 * entry + side


@inlined
def _limit_rows(program: Program, first_slot: int, intervals: Floats, horizon: int) -> None:
    m = program.controls.shape[1]
    for i in range(len(intervals)):
        if i < m and intervals[i, LOW] == intervals[i, HIGH]:
            continue  # the solver holds such a control fixed
        for side in range(2):
            if abs(intervals[i, side]) == math.inf:
                continue
            sign = 1.0 if side == LOW else -1.0
            slot = first_slot + limit_slot(i, side)
            compliance = 0.0 if i < m else FIRM
            stages = len(program.controls)
            is_position = m <= i < m + program.dimension
            for t in range(min(horizon, stages) if is_position else stages):
                value = program.controls[t, i] if i < m else program.states[t + 1, i - m]
                gap = sign * (intervals[i, side] - value)
                add_row(program, slot, t, i, 0, (sign, 0.0, 0.0), gap, LIMIT, compliance)
