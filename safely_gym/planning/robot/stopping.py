"""Manoeuvres after which a robot stays where it is for good: braking, or else circling.

Braking is a feedback law that needs nothing but the dynamics. It holds the control that would
leave the least velocity a few steps later, by one Gauss-Newton step from a nominal control.
"""

import math
from typing import NamedTuple

import numpy as np

from safely_gym.arrays import Floats, Ints
from safely_gym.compiled import inlined
from safely_gym.compiled.prepared import PreparedCall
from safely_gym.model.motion import Motion, advance, wrap_angle
from safely_gym.model.world import World
from safely_gym.planning.robot.handling import Handling
from safely_gym.planning.solver.program import Records

MAX_STEPS = 4000
_STANDSTILL = 1e-3  # of the cruising speed
_STEADY = 1e-3  # the change in a lap's speed and turn rate, as a share
_LOOK_AHEADS = (1, 2, 4, 8, 16, 32)
_NUDGE = 0.05  # of a control's range, for its finite difference

_REQUEST = np.dtype(
    [
        ("given", np.int64),  # this many controls are already there, and are only rolled out
        ("look_ahead", np.int64),  # in steps, for braking; 0 holds the nominal control
        ("most_steps", np.int64),
    ]
)


class Manoeuvre(NamedTuple):
    """At least T steps, from the present state. The next manoeuvre overwrites the arrays."""

    controls: Floats  # (steps, m)
    states: Floats  # (steps + 1, n)
    overrun: float  # m: afterwards the robot stays this near the path; infinite if that is unknown


class _Memory(NamedTuple):
    dimension: int
    least_steps: int
    calm_steps: int  # a robot that has been slow for this long has stopped
    standstill: float  # m in a step
    nominal: Floats  # (m,)
    controls: Floats  # (MAX_STEPS, m)
    states: Floats  # (MAX_STEPS + 1, n)
    steps: Ints  # (1,): how many were taken
    braking: Floats  # (m,)
    trial_control: Floats  # (m,)
    trial_states: Floats  # (2, n)
    moves: Floats  # (2 m + 1, d): the last step's, under each nudged control and the nominal


class Stopping:
    """Simulates the manoeuvres that bring the world's robot to a stand.

    Attributes:
        can_brake: whether it can stop from its cruising speed. If not, it circles.
        steps: how long braking from that speed takes, but for the last creeping.
        nominals: the controls (m,) to try: straight on where it can brake, and each turn.
    """

    def __init__(self, world: World, handling: Handling) -> None:
        dynamics = world.robot.dynamics
        m = dynamics.control_size
        stride = handling.cruising_speed * world.dt
        self._request = np.zeros(1, dtype=_REQUEST)
        self._memory = _Memory(
            dimension=world.dimension,
            least_steps=world.safety.horizon,
            calm_steps=dynamics.delay_steps + 3,
            standstill=_STANDSTILL * stride,
            nominal=np.zeros(m),
            controls=np.zeros((MAX_STEPS, m)),
            states=np.zeros((MAX_STEPS + 1, dynamics.state_size)),
            steps=np.zeros(1, dtype=np.int64),
            braking=np.zeros(m),
            trial_control=np.zeros(m),
            trial_states=np.zeros((2, dynamics.state_size)),
            moves=np.zeros((2 * m + 1, world.dimension)),
        )
        self._simulate = PreparedCall(_simulate, dynamics.motion(), self._request, self._memory)
        self._most_steps = MAX_STEPS
        self._look_ahead = 0
        self.steps = 0
        shortest = math.inf
        chosen = 0
        # In a current, it takes a control between the ones tried to stand still.
        may_brake = handling.can_rest or not handling.turns
        for look_ahead in _LOOK_AHEADS if may_brake else ():
            self._look_ahead = look_ahead + dynamics.delay_steps
            stop = self.after(handling.cruising_state, np.zeros((0, m)), dynamics.resting_command)
            strides = np.linalg.norm(np.diff(stop.states[:, : world.dimension], axis=0), axis=1)
            if strides.sum() + stop.overrun < 0.9 * shortest:
                shortest = strides.sum() + stop.overrun
                chosen = self._look_ahead
                self.steps = int(np.count_nonzero(strides > 0.1 * stride))
                self._most_steps = min(10 * len(strides) + 100, MAX_STEPS)
            elif chosen:
                break
        self._look_ahead = chosen
        self.can_brake = chosen > 0
        straight = [dynamics.resting_command] if self.can_brake or not handling.turns else []
        self.nominals = [*straight, *handling.turns]

    def after(self, state: Floats, controls: Floats, nominal: Floats) -> Manoeuvre:
        """From `state` (n,), apply `controls` (k, m), and then brake or circle about `nominal`."""
        memory = self._memory
        controls = controls[: MAX_STEPS // 2]
        memory.states[0] = state
        memory.controls[: len(controls)] = controls
        memory.nominal[:] = nominal
        most_steps = min(len(controls) + self._most_steps, MAX_STEPS)
        self._request[0] = len(controls), self._look_ahead, most_steps
        overrun = self._simulate()
        steps = memory.steps.item()
        return Manoeuvre(memory.controls[:steps], memory.states[: steps + 1], overrun)


@inlined
def _simulate(motion: Motion, requests: Records, memory: _Memory) -> float:
    """Fill in the manoeuvre, and return its overrun."""
    request = requests[0]
    period = max((request.look_ahead - memory.calm_steps + 3) // 2, 1)  # of the braking law
    calm = 0
    course = 0.0
    lap_angle = 0.0  # turned since the motion became steady
    lap_stride = 0.0
    lap_turn = 0.0
    for step in range(max(request.most_steps, memory.least_steps)):
        state = memory.states[step]
        if step >= request.given:
            if (step - request.given) % period == 0:
                _choose_braking(motion, state, request.look_ahead, memory)
            for i in range(len(memory.braking)):
                memory.controls[step, i] = memory.braking[i]
        following = memory.states[step + 1]
        advance(motion, state, memory.controls[step], following)
        memory.steps[0] = step + 1
        if step < request.given:
            continue

        squared = 0.0
        for i in range(memory.dimension):
            squared += (following[i] - state[i]) ** 2
        stride = math.sqrt(squared)
        is_long_enough = step + 1 >= memory.least_steps
        if is_long_enough and not stride < math.inf:
            break
        calm = calm + 1 if stride <= memory.standstill else 0
        if is_long_enough and calm >= memory.calm_steps:
            return stride * (step + 1 - request.given)  # more than a decaying speed adds up to
        if request.look_ahead > 0:
            continue

        turn = -course
        course = math.atan2(following[1] - state[1], following[0] - state[0])
        turn = wrap_angle(turn + course)
        is_steady = abs(stride - lap_stride) <= _STEADY * stride
        is_steady &= abs(turn - lap_turn) <= _STEADY * abs(turn)
        is_steady &= memory.dimension == 2 or abs(following[2] - state[2]) <= 1e-9 * stride
        lap_angle = lap_angle + abs(turn) if is_steady else 0.0
        if not is_steady:
            lap_stride = stride
            lap_turn = turn
        if is_long_enough and lap_angle >= math.tau:
            # Later laps put their corners elsewhere on the same circle.
            return stride * abs(turn) / 6 + 4 * _STEADY * stride / abs(turn)
    return math.inf


@inlined
def _choose_braking(motion: Motion, state: Floats, look_ahead: int, memory: _Memory) -> None:
    """Set `memory.braking` to the control that, if held, leaves the least move in a later step."""
    bounds = motion.control_bounds
    m = len(bounds)
    for i in range(m):
        memory.braking[i] = memory.nominal[i]
    if look_ahead == 0:
        return
    for trial in range(2 * m + 1):
        for i in range(len(state)):
            memory.trial_states[0, i] = state[i]
        for step in range(look_ahead + 1):
            for i in range(m):
                is_nudged = i == trial // 2
                nudged = _nudged(bounds, memory.nominal, i, trial % 2)
                memory.trial_control[i] = nudged if is_nudged else memory.nominal[i]
            before = memory.trial_states[step % 2]
            after = memory.trial_states[1 - step % 2]
            advance(motion, before, memory.trial_control, after)
            for i in range(memory.dimension):
                memory.moves[trial, i] = after[i] - before[i]

    # Least squares within the bounds, one control at a time.
    left = memory.moves[2 * m]
    for sweep in range(4 * m):
        i = sweep % m
        span = _nudged(bounds, memory.nominal, i, 1) - _nudged(bounds, memory.nominal, i, 0)
        if span <= 0:
            continue
        along = 0.0
        squared = (1e-3 * memory.standstill / span) ** 2
        for axis in range(memory.dimension):
            slope = (memory.moves[2 * i + 1, axis] - memory.moves[2 * i, axis]) / span
            along += slope * left[axis]
            squared += slope * slope
        value = min(max(memory.braking[i] - along / squared, bounds[i, 0]), bounds[i, 1])
        for axis in range(memory.dimension):
            slope = (memory.moves[2 * i + 1, axis] - memory.moves[2 * i, axis]) / span
            left[axis] += slope * (value - memory.braking[i])
        memory.braking[i] = value


@inlined
def _nudged(bounds: Floats, nominal: Floats, i: int, upwards: int) -> float:
    nudge = _NUDGE * (bounds[i, 1] - bounds[i, 0])
    return min(max(nominal[i] + (nudge if upwards else -nudge), bounds[i, 0]), bounds[i, 1])
