"""Windows that tie a plan down: where it must be, look, or be able to stop."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from safely_gym.arrays import Floats, Ints
from safely_gym.compiled import inlined
from safely_gym.compiled.prepared import PreparedCall
from safely_gym.model.motion import wrap_angle
from safely_gym.model.world import World
from safely_gym.planning.parts import Term
from safely_gym.planning.solver.program import FIRM, REQUIRED, Program, Records, add_row
from safely_gym.planning.solver.stages import Stages


class Window(NamedTuple):
    """At the end of `stage`, the state's `entry` is within `half_width` of `centre`."""

    stage: int
    entry: int
    centre: float
    half_width: float
    lead: float = 0.0  # s: a double integrator's position is taken this far ahead, at its velocity


_WINDOW = np.dtype(list(Window.__annotations__.items()))


class Windows(Term):
    """Up to `capacity` windows, which stay until they are set anew."""

    def __init__(self, world: World, capacity: int) -> None:
        heading = world.robot.dynamics.heading
        self._heading = -1 if heading is None else heading
        self._windows = np.zeros(capacity, dtype=_WINDOW)
        self._count = np.zeros(1, dtype=np.int64)
        self.slots = 2 * capacity

    def set(self, windows: Sequence[Window]) -> None:
        self._count[0] = len(windows)
        for index, window in enumerate(windows):
            self._windows[index] = window

    def prepare(self, program: Program, first_slot: int) -> PreparedCall:
        arguments = self._heading, self._windows, self._count
        return PreparedCall(_window_rows, program, first_slot, *arguments)


def arrive_at(stage: int, goal: Floats, tolerance: float, margin: float) -> list[Window]:
    """Be at `goal` (d,) at the end of `stage`: in a box that fits inside its tolerance."""
    half_width = tolerance / math.sqrt(len(goal)) - 1.01 * margin
    return [Window(stage, axis, centre, half_width) for axis, centre in enumerate(goal.tolist())]


def room_to_stop(world: World, stages: Stages) -> Windows:
    """End the plan slow enough to stop within another horizon, and to do so inside the bounds.

    Only the double integrator gets these. From a speed v of at most a·T·dt it stops within
    v² / 2a ≤ v · T·dt / 2.
    """
    dynamics = world.robot.dynamics
    braking = np.minimum(-dynamics.control_bounds[:, 0], dynamics.control_bounds[:, 1])
    last_stage = len(stages) - 1
    duration = stages.durations.sum() * world.dt
    windows = []
    if dynamics.model == "double_integrator" and braking.min() > 0:
        for axis, (low, high) in enumerate(world.bounds):
            speed = min(braking[axis] * duration, dynamics.speed_limit)
            lead = min(speed, dynamics.max_speed) / braking[axis] / 2
            windows.append(Window(last_stage, axis, (low + high) / 2, (high - low) / 2, lead))
            if speed < dynamics.speed_limit:
                windows.append(Window(last_stage, world.dimension + axis, 0.0, speed))
    term = Windows(world, len(windows))
    term.set(windows)
    return term


@inlined
def _window_rows(
    program: Program, first_slot: int, heading: int, windows: Records, count: Ints
) -> None:
    for index in range(count[0]):
        window = windows[index]
        state = program.states[window.stage + 1]
        offset = state[window.entry] - window.centre
        if window.entry == heading:
            offset = wrap_angle(offset)
        stride = program.dimension if window.lead else 0  # from a position to its velocity
        offset += window.lead * state[window.entry + stride]
        entry = program.controls.shape[1] + window.entry
        compliance = program.compliance[window.stage] + FIRM
        for side in range(2):
            sign = 1.0 - 2.0 * side
            slot = first_slot + 2 * index + side
            along = (sign, sign * window.lead, 0.0)
            gap = -window.half_width - sign * offset
            add_row(program, slot, window.stage, entry, stride, along, gap, REQUIRED, compliance)
