"""Dynamics as CasADi expressions: a built-in robot's, a user's, and either with a delay."""

import types
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import casadi
import numpy as np

from safely_gym.errors import InputError
from safely_gym.model import formulas
from safely_gym.model.tape import Tape, record

if TYPE_CHECKING:
    from safely_gym.model.dynamics import Dynamics


def trace(f: Callable, state_size: int, control_size: int) -> tuple[Any, tuple[Tape, Tape]]:
    """f(x, u) as a casadi.Function, with the tapes for `advance` and `differentiate`."""
    state = casadi.SX.sym("x", state_size)
    control = casadi.SX.sym("u", control_size)
    following = f(state, control)
    if isinstance(following, list | tuple | np.ndarray):
        following = casadi.vertcat(*following)
    following = casadi.vec(casadi.SX(following))
    if following.numel() != state_size:
        raise InputError(f"it returns {following.numel()} numbers for a state of {state_size}")
    both = casadi.vertcat(state, control)
    costate = casadi.SX.sym("costate", state_size)
    jacobian = casadi.jacobian(following, both)
    hessian, _ = casadi.hessian(casadi.dot(costate, following), both)
    derivatives = casadi.vertcat(casadi.vec(jacobian.T), casadi.diag(hessian))
    tapes = record(both, following), record(casadi.vertcat(both, costate), derivatives)
    return casadi.Function("f", [state, control], [following]), tapes


def built_in_function(dynamics: "Dynamics") -> Any:
    """One step of a built-in robot without a delay, as a casadi.Function of x and u."""
    state = casadi.SX.sym("x", dynamics.state_size)
    control = casadi.SX.sym("u", dynamics.control_size)
    following = _built_in_step(dynamics, state, control, dynamics.dt)
    return casadi.Function("f", [state, control], [following])


def delayed_step(body: "Dynamics", oldest_share: float, state: Any, control: Any) -> Any:
    """The next state of a robot whose state ends with its commands under way, oldest first.

    The oldest acts for `oldest_share` of the step, in (0, 1], and the next one for the rest.
    """
    physical = state[: body.state_size]
    queue = casadi.vertcat(state[body.state_size :], control)
    oldest, following, *later = casadi.vertsplit(queue, body.control_size)
    if oldest_share == 1:
        physical = body.symbolic()(physical, oldest)
    elif body.function is not None:  # a user's f knows only whole steps
        physical = body.function(physical, oldest_share * oldest + (1 - oldest_share) * following)
    else:
        physical = _built_in_step(body, physical, oldest, oldest_share * body.dt)
        physical = _built_in_step(body, physical, following, (1 - oldest_share) * body.dt)
    return casadi.vertcat(physical, following, *later)


def _built_in_step(dynamics: "Dynamics", state: Any, control: Any, dt: float) -> Any:
    compiled = getattr(formulas, dynamics.model)
    source = getattr(compiled, "py_func", compiled)
    trigonometry = {"cos": casadi.cos, "sin": casadi.sin, "tan": casadi.tan}
    formula = types.FunctionType(source.__code__, vars(formulas) | trigonometry)
    parameters = [dt, dynamics.wheelbase] if dynamics.model == "bicycle" else [dt]
    following: list[Any] = [None] * dynamics.state_size
    formula(casadi.vertsplit(state), casadi.vertsplit(control), *parameters, following)
    return casadi.vertcat(*following)
