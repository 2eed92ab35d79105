"""The dynamics as kernels call them: `advance` and `differentiate`, for every robot."""

import math
from typing import NamedTuple

import numpy as np

from safely_gym.arrays import Floats
from safely_gym.compiled import inlined, kernel
from safely_gym.model import formulas
from safely_gym.model.tape import Tape, run

# CUSTOM is any robot that runs from tapes: a user's own, and every robot with a delay.
SINGLE_INTEGRATOR, DOUBLE_INTEGRATOR, DUBINS, CUSTOM, DIFFERENTIAL_DRIVE, BICYCLE = range(6)

# Rows of `Motion.scratch`.
_INPUTS, _REGISTERS, _OUTPUTS, _SPEEDS = range(4)
SCRATCH_ROWS = 4


class Motion(NamedTuple):
    """`Dynamics` as kernels take it. It holds scratch space, so each user makes its own."""

    model: int
    dt: float
    wheelbase: float
    wrapped: int  # the entry of the state that is kept in (−π, π], or −1
    body_size: int  # the commands under way start at this entry
    oldest_time: float  # s: how much longer the oldest of them acts
    limits_speed: bool  # whether `speed_limits` or `max_speed` is finite
    first_speed: int  # control i accelerates the entry first_speed + i; −1 if it is a speed itself
    max_speed: float  # on the norm of those speeds
    speed_limits: Floats  # (m, 2), on each of them
    control_bounds: Floats  # (m, 2)
    values: Tape
    derivatives: Tape
    scratch: Floats


@inlined
def wrap_angle(angle: float) -> float:
    """The same angle in (−π, π]."""
    if -math.pi < angle <= math.pi:
        return angle
    return angle - 2 * math.pi * np.ceil((angle - math.pi) / (2 * math.pi))


@inlined
def advance(motion: Motion, state: Floats, control: Floats, out: Floats) -> None:
    """Write the state (n,) that follows `state` to `out`, which must be another array.

    `control` (m,) is first clipped in place, to its bounds and to what the speed limits allow.
    """
    if motion.limits_speed:
        _limit_speed(motion, state, control)
    for i in range(len(control)):
        control[i] = min(max(control[i], motion.control_bounds[i, 0]), motion.control_bounds[i, 1])
    if motion.model == DOUBLE_INTEGRATOR:
        formulas.double_integrator(state, control, motion.dt, out)
    elif motion.model == DUBINS:
        formulas.dubins(state, control, motion.dt, out)
    elif motion.model == SINGLE_INTEGRATOR:
        formulas.single_integrator(state, control, motion.dt, out)
    elif motion.model == DIFFERENTIAL_DRIVE:
        formulas.differential_drive(state, control, motion.dt, out)
    elif motion.model == BICYCLE:
        formulas.bicycle(state, control, motion.dt, motion.wheelbase, out)
    else:
        _load(motion.scratch[_INPUTS], state, control)
        run(motion.values, motion.scratch[_INPUTS], motion.scratch[_REGISTERS], out)
    if motion.wrapped >= 0:
        out[motion.wrapped] = wrap_angle(out[motion.wrapped])


@inlined
def _limit_speed(motion: Motion, state: Floats, control: Floats) -> None:
    """Clip the control so that the speeds are within their limits once it has acted."""
    size = len(control)
    speeds = motion.scratch[_SPEEDS]  # at the moment when this control starts to act
    gain = motion.dt if motion.first_speed >= 0 else 1.0
    for i in range(size):
        speed = 0.0
        if motion.first_speed >= 0:
            speed = state[motion.first_speed + i]
            entry = motion.body_size + i
            time = motion.oldest_time
            while entry < len(state):
                speed += time * state[entry]
                entry += size
                time = motion.dt
        speeds[i] = speed
        value = min(control[i], (motion.speed_limits[i, 1] - speed) / gain)
        value = max(value, (motion.speed_limits[i, 0] - speed) / gain)
        control[i] = min(max(value, motion.control_bounds[i, 0]), motion.control_bounds[i, 1])
    # Shrink the velocity towards zero. An axis that cannot slow down that much stays at its
    # least speed, and the next pass shrinks the others further.
    for _ in range(size if motion.max_speed < math.inf else 0):
        room = motion.max_speed * motion.max_speed
        shrinkable = 0.0
        for i in range(size):
            speed = speeds[i] + gain * control[i]
            if control[i] == motion.control_bounds[i, 0 if speed > 0 else 1]:
                room -= speed * speed
            else:
                shrinkable += speed * speed
        if shrinkable <= max(room, 0.0):
            return
        cut = 1 - math.sqrt(max(room, 0.0) / shrinkable)
        for i in range(size):
            value = control[i] - cut * (speeds[i] / gain + control[i])
            control[i] = min(max(value, motion.control_bounds[i, 0]), motion.control_bounds[i, 1])


@inlined
def _load(inputs: Floats, state: Floats, control: Floats) -> None:
    for i in range(len(state)):
        inputs[i] = state[i]
    for i in range(len(control)):
        inputs[len(state) + i] = control[i]


@kernel
def roll_out(motion: Motion, states: Floats, controls: Floats) -> None:
    """Fill `states[1:]` (T, n) from `states[0]`, clipping `controls` (T, m) in place."""
    for t in range(len(controls)):
        advance(motion, states[t], controls[t], states[t + 1])


@inlined
def differentiate(
    motion: Motion, state: Floats, control: Floats, costate: Floats, out: Floats
) -> None:
    """Fill `out` (n + 1, n + m): ∂f/∂(x, u), then the diagonal of the Hessian of costateᵀf.

    f is the step without its clipping. `state` and `costate` are (n,), and `control` is (m,).
    """
    n = len(state)
    m = len(control)
    dt = motion.dt
    if motion.model == CUSTOM:
        inputs = motion.scratch[_INPUTS]
        outputs = motion.scratch[_OUTPUTS]
        _load(inputs, state, control)
        for i in range(n):
            inputs[n + m + i] = costate[i]
        run(motion.derivatives, inputs, motion.scratch[_REGISTERS], outputs)
        for i in range(n + 1):
            for j in range(n + m):
                value = outputs[i * (n + m) + j]
                out[i, j] = value if abs(value) < math.inf else 0.0  # a kink, such as |v| at 0
        return
    for i in range(n + 1):
        for j in range(n + m):
            out[i, j] = 1.0 if i == j and i < n else 0.0
    if motion.model == DUBINS:
        formulas.differentiate_dubins(state, control, costate, dt, out)
    elif motion.model == DIFFERENTIAL_DRIVE:
        formulas.differentiate_differential_drive(state, control, costate, dt, out)
    elif motion.model == BICYCLE:
        formulas.differentiate_bicycle(state, control, costate, dt, motion.wheelbase, out)
    elif motion.model == DOUBLE_INTEGRATOR:
        for i in range(m):
            out[i, m + i] = dt
            out[i, n + i] = dt * dt / 2
            out[m + i, n + i] = dt
    else:
        for i in range(m):
            out[i, n + i] = dt
