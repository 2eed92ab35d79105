"""How the robot moves: x⁺ = f(x, u). Environments and planners all come here."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from safely_gym.arrays import Floats
from safely_gym.compiled import inlined, kernel
from safely_gym.errors import InputError
from safely_gym.model.tape import EMPTY_TAPE, Tape, record, run

MODELS = ("single_integrator", "double_integrator", "dubins", "custom")
SINGLE_INTEGRATOR, DOUBLE_INTEGRATOR, DUBINS, CUSTOM = range(4)


class Motion(NamedTuple):
    """`Dynamics` as kernels take it. It holds scratch space, so each user makes its own."""

    model: int
    dt: float
    speed_limit: float
    control_bounds: Floats
    values: Tape
    derivatives: Tape
    scratch: Floats  # three rows: a tape's inputs, registers and outputs


@dataclass(frozen=True, eq=False)
class Dynamics:
    """A robot's motion. The state starts with the position."""

    model: str
    dt: float
    state_size: int
    control_bounds: Floats  # (m, 2)
    heading: int | None = None  # which entry of the state is the camera's heading
    speed_limit: float = math.inf  # on each axis, for the double integrator
    function: Any = None  # a custom model's casadi.Function
    tapes: tuple[Tape, Tape] = (EMPTY_TAPE, EMPTY_TAPE)

    @property
    def control_size(self) -> int:
        return len(self.control_bounds)

    @property
    def is_linear(self) -> bool:
        return self.model in ("single_integrator", "double_integrator")

    def motion(self) -> Motion:
        width = max(len(self.tapes[0].code), len(self.tapes[1].code))
        width += 2 * self.state_size + self.control_size
        return Motion(
            MODELS.index(self.model),
            self.dt,
            self.speed_limit,
            self.control_bounds.copy(),
            *self.tapes,
            np.zeros((3, width)),
        )

    def roll_out(self, state: ArrayLike, controls: ArrayLike) -> tuple[Floats, Floats]:
        """States (T + 1, n) under `controls` (T, m), and those controls within their limits."""
        applied = np.array(controls, dtype=np.float64, order="C")
        if np.shape(state) != (self.state_size,) or applied.shape[1:] != (self.control_size,):
            raise InputError(
                f"Expected a state of {self.state_size} numbers and controls of "
                f"{self.control_size} each, not the shapes {np.shape(state)} and {applied.shape}."
            )
        states = np.empty((len(applied) + 1, self.state_size))
        states[0] = state
        roll_out(self.motion(), states, applied)
        return states, applied

    def step(self, state: ArrayLike, control: ArrayLike) -> Floats:
        """The next state, with the control clipped to its limits."""
        return self.roll_out(state, np.asarray(control)[None])[0][1]

    def symbolic(self) -> Any:
        """f as a casadi.Function. It neither clips the control nor wraps the heading."""
        import casadi

        if self.function is not None:
            return self.function
        state, control = casadi.SX.sym("x", self.state_size), casadi.SX.sym("u", self.control_size)
        following: list[Any] = [None] * self.state_size
        formula: Any = _FORMULAS[self.model]
        arguments = [casadi.vertsplit(state), casadi.vertsplit(control), self.dt, following]
        if self.model == "dubins":
            arguments += [casadi.cos(state[2]), casadi.sin(state[2])]
        formula.py_func(*arguments)
        return casadi.Function("f", [state, control], [casadi.vertcat(*following)])


def trace(f: Callable, state_size: int, control_size: int) -> tuple[Any, tuple[Tape, Tape]]:
    """A user's f(x, u) as a casadi.Function, with tapes for `advance` and `differentiate`."""
    import casadi

    state, control = casadi.SX.sym("x", state_size), casadi.SX.sym("u", control_size)
    following = f(state, control)
    if isinstance(following, list | tuple | np.ndarray):
        following = casadi.vertcat(*following)
    following = casadi.vec(casadi.SX(following))
    if following.numel() != state_size:
        raise InputError(f"it returns {following.numel()} numbers for a state of {state_size}")
    both, costate = casadi.vertcat(state, control), casadi.SX.sym("costate", state_size)
    jacobian = casadi.jacobian(following, both)
    hessian, _ = casadi.hessian(casadi.dot(costate, following), both)
    derivatives = casadi.vertcat(casadi.vec(jacobian.T), casadi.diag(hessian))
    tapes = record(both, following), record(casadi.vertcat(both, costate), derivatives)
    return casadi.Function("f", [state, control], [following]), tapes


@inlined
def _single_integrator(state: Floats, control: Floats, dt: float, out: Floats) -> None:
    for i in range(len(control)):
        out[i] = state[i] + dt * control[i]


@inlined
def _double_integrator(state: Floats, control: Floats, dt: float, out: Floats) -> None:
    axes = len(control)
    for i in range(axes):
        out[i] = state[i] + dt * (state[axes + i] + dt / 2 * control[i])
        out[axes + i] = state[axes + i] + dt * control[i]


@inlined
def _dubins(state: Floats, control: Floats, dt: float, out: Floats, cos: float, sin: float) -> None:
    out[0] = state[0] + dt * control[0] * cos
    out[1] = state[1] + dt * control[0] * sin
    out[2] = state[2] + dt * control[1]


_FORMULAS = {
    "single_integrator": _single_integrator,
    "double_integrator": _double_integrator,
    "dubins": _dubins,
}


@inlined
def wrap_angle(angle: float) -> float:
    """The same angle in (−π, π]."""
    if -math.pi < angle <= math.pi:
        return angle
    return angle - 2 * math.pi * np.ceil((angle - math.pi) / (2 * math.pi))


@inlined
def advance(motion: Motion, state: Floats, control: Floats, out: Floats) -> None:
    """Clip `control` in place to its bounds and the speed limit, and write the next state."""
    size = len(control)
    for i in range(size):
        value = control[i]
        if motion.speed_limit < math.inf:
            value = min(value, (motion.speed_limit - state[size + i]) / motion.dt)
            value = max(value, (-motion.speed_limit - state[size + i]) / motion.dt)
        control[i] = min(max(value, motion.control_bounds[i, 0]), motion.control_bounds[i, 1])
    if motion.model == DOUBLE_INTEGRATOR:
        _double_integrator(state, control, motion.dt, out)
    elif motion.model == DUBINS:
        _dubins(state, control, motion.dt, out, math.cos(state[2]), math.sin(state[2]))
        out[2] = wrap_angle(out[2])
    elif motion.model == SINGLE_INTEGRATOR:
        _single_integrator(state, control, motion.dt, out)
    else:
        _load(motion.scratch[0], state, control)
        run(motion.values, motion.scratch[0], motion.scratch[1], out)


@inlined
def _load(inputs: Floats, state: Floats, control: Floats) -> None:
    for i in range(len(state)):
        inputs[i] = state[i]
    for i in range(len(control)):
        inputs[len(state) + i] = control[i]


@kernel
def roll_out(motion: Motion, states: Floats, controls: Floats) -> None:
    """Fill `states[1:]` from `states[0]`, clipping `controls` in place."""
    for t in range(len(controls)):
        advance(motion, states[t], controls[t], states[t + 1])


@inlined
def differentiate(
    motion: Motion, state: Floats, control: Floats, costate: Floats, out: Floats
) -> None:
    """Fill `out` (n + 1, n + m): ∂f/∂(x, u), then the diagonal of the Hessian of costateᵀf."""
    n, m, dt = len(state), len(control), motion.dt
    if motion.model == CUSTOM:
        inputs, outputs = motion.scratch[0], motion.scratch[2]
        _load(inputs, state, control)
        for i in range(n):
            inputs[n + m + i] = costate[i]
        run(motion.derivatives, inputs, motion.scratch[1], outputs)
        for i in range(n + 1):
            for j in range(n + m):
                value = outputs[i * (n + m) + j]
                out[i, j] = value if abs(value) < math.inf else 0.0  # a kink, such as |v| at 0
        return
    for i in range(n + 1):
        for j in range(n + m):
            out[i, j] = 1.0 if i == j and i < n else 0.0
    if motion.model == DUBINS:
        along, across = dt * math.cos(state[2]), dt * math.sin(state[2])
        out[0, 2], out[1, 2] = -control[0] * across, control[0] * along
        out[0, 3], out[1, 3], out[2, 4] = along, across, dt
        out[3, 2] = -control[0] * (costate[0] * along + costate[1] * across)
    elif motion.model == DOUBLE_INTEGRATOR:
        for i in range(m):
            out[i, m + i], out[i, n + i], out[m + i, n + i] = dt, dt * dt / 2, dt
    else:
        for i in range(m):
            out[i, n + i] = dt
