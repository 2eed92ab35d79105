"""Extra rows that tie a plan down: where it must be, look, or be able to stop."""

import math

import numpy as np

from safely_gym.arrays import Floats
from safely_gym.compiled import inlined
from safely_gym.model.dynamics import wrap_angle
from safely_gym.model.world import World
from safely_gym.planning.problem import Problem
from safely_gym.planning.rows import FIRM, Records, put_row

PIN = np.dtype(
    [
        ("stage", np.int64),
        ("entry", np.int64),  # of the state
        ("lead", np.float64),  # s: a position is taken this far ahead, at its present velocity
        ("centre", np.float64),
        ("half_width", np.float64),
    ]
)
MAX_PINS = 10  # for each axis two to stop and one to arrive; one to look
NO_PINS = np.zeros(0, dtype=PIN)


def room_to_stop(world: World) -> Records:
    """End the plan slow enough to stop within another horizon, and to do so inside the bounds.

    Only the double integrator needs these. From a speed v of at most a·T·dt it stops within
    v² / 2a ≤ v · T·dt / 2.
    """
    dynamics, last = world.robot.dynamics, world.safety.horizon - 1
    braking = np.minimum(-dynamics.control_bounds[:, 0], dynamics.control_bounds[:, 1])
    if dynamics.model != "double_integrator" or braking.min() <= 0:
        return NO_PINS
    pins = []
    for axis, (low, high) in enumerate(world.bounds):
        speed = min(braking[axis] * world.safety.horizon * world.dt, dynamics.speed_limit)
        pins.append((last, axis, speed / braking[axis] / 2, (low + high) / 2, (high - low) / 2))
        if speed < dynamics.speed_limit:
            pins.append((last, world.dimension + axis, 0.0, 0.0, speed))
    return np.array(pins, dtype=PIN)


def arrive_at(stage: int, goal: Floats, tolerance: float, margin: float) -> Records:
    """Be at the goal at the end of `stage`: in a box that fits inside its tolerance."""
    half_width = tolerance / math.sqrt(len(goal)) - 1.01 * margin
    return np.array([(stage, i, 0.0, value, half_width) for i, value in enumerate(goal)], PIN)


@inlined
def pin_rows(
    pins: Records, problem: Problem, states: Floats, first_slot: int, rows: Records, count: int
) -> tuple[int, float, float]:
    """Append each pin's two rows. Returns the new count, their penalty and their largest gap."""
    horizon, stage_size = len(problem.compliance), len(problem.limits)
    penalty, largest = 0.0, -math.inf
    for index in range(len(pins)):
        pin = pins[index]
        state = states[pin.stage + 1]
        offset = state[pin.entry] - pin.centre
        if pin.entry == problem.heading:
            offset = wrap_angle(offset)
        stride = problem.dimension if pin.lead else 0
        offset += pin.lead * state[pin.entry + stride]
        first = (pin.stage + 1) * stage_size - len(state) + pin.entry
        compliance = problem.compliance[pin.stage] + FIRM
        for side in range(2):
            sign = 1.0 - 2.0 * side
            gap = -pin.half_width - sign * offset
            name = (first_slot + 2 * index + side) * horizon + pin.stage
            put_row(rows[count], name, first, stride, (sign, sign * pin.lead, 0.0), gap, compliance)
            count += 1
            penalty += max(gap, 0.0) ** 2 / (2 * compliance)
            largest = max(largest, gap)
    return count, penalty, largest
