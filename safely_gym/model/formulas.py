"""One step of each built-in robot, and its derivatives.

The steps run compiled, on numbers. `symbolic.py` runs the same source on CasADi's symbols, so
they use only arithmetic and the three functions imported from `math`.
"""

from math import cos, sin, tan

from safely_gym.arrays import Floats
from safely_gym.compiled import inlined

# The entries of a wheeled robot's state. Only the differential drive has the last two.
X, Y, HEADING, SPEED, TURN_RATE = range(5)


@inlined
def single_integrator(state: Floats, control: Floats, dt: float, out: Floats) -> None:
    """The control is the velocity."""
    for i in range(len(control)):
        out[i] = state[i] + dt * control[i]


@inlined
def double_integrator(state: Floats, control: Floats, dt: float, out: Floats) -> None:
    """The state is the position and the velocity, and the control is the acceleration."""
    axes = len(control)
    for i in range(axes):
        out[i] = state[i] + dt * (state[axes + i] + dt / 2 * control[i])
        out[axes + i] = state[axes + i] + dt * control[i]


@inlined
def dubins(state: Floats, control: Floats, dt: float, out: Floats) -> None:
    """The controls are the speed and the turn rate. This is the paper's Euler step."""
    out[X] = state[X] + dt * control[0] * cos(state[HEADING])
    out[Y] = state[Y] + dt * control[0] * sin(state[HEADING])
    out[HEADING] = state[HEADING] + dt * control[1]


@inlined
def differential_drive(state: Floats, control: Floats, dt: float, out: Floats) -> None:
    """The controls accelerate the speed and the turn rate.

    The position moves at the step's mean speed along its mean heading. The rest is exact.
    """
    distance = dt * (state[SPEED] + dt / 2 * control[0])
    course = state[HEADING] + dt / 2 * (state[TURN_RATE] + dt / 3 * control[1])
    out[X] = state[X] + distance * cos(course)
    out[Y] = state[Y] + distance * sin(course)
    out[HEADING] = state[HEADING] + dt * (state[TURN_RATE] + dt / 2 * control[1])
    out[SPEED] = state[SPEED] + dt * control[0]
    out[TURN_RATE] = state[TURN_RATE] + dt * control[1]


@inlined
def bicycle(state: Floats, control: Floats, dt: float, wheelbase: float, out: Floats) -> None:
    """The controls are the speed and the steering angle, and the position is the rear axle's.

    The position moves along the heading at the middle of the step. The heading is exact.
    """
    distance = dt * control[0]
    turn = distance * tan(control[1]) / wheelbase
    course = state[HEADING] + turn / 2
    out[X] = state[X] + distance * cos(course)
    out[Y] = state[Y] + distance * sin(course)
    out[HEADING] = state[HEADING] + turn


# Each function below is given `out` (n + 1, n + m) with ∂f/∂x = I and zeros elsewhere. It fills in
# the rest of ∂f/∂(x, u) and, in the last row, the diagonal of the Hessian of costateᵀf.


@inlined
def differentiate_dubins(
    state: Floats, control: Floats, costate: Floats, dt: float, out: Floats
) -> None:
    n = len(state)
    along = dt * cos(state[HEADING])
    across = dt * sin(state[HEADING])
    out[X, HEADING] = -control[0] * across
    out[Y, HEADING] = control[0] * along
    out[X, n] = along
    out[Y, n] = across
    out[HEADING, n + 1] = dt
    out[n, HEADING] = -control[0] * (costate[X] * along + costate[Y] * across)


@inlined
def differentiate_differential_drive(
    state: Floats, control: Floats, costate: Floats, dt: float, out: Floats
) -> None:
    n = len(state)
    distance = dt * (state[SPEED] + dt / 2 * control[0])
    course = state[HEADING] + dt / 2 * (state[TURN_RATE] + dt / 3 * control[1])
    along = cos(course)
    across = sin(course)
    bend = -distance * (costate[X] * along + costate[Y] * across)
    for column, slope in ((SPEED, dt), (n, dt * dt / 2)):  # the slopes of the distance
        out[X, column] = slope * along
        out[Y, column] = slope * across
    for column, slope in ((HEADING, 1.0), (TURN_RATE, dt / 2), (n + 1, dt * dt / 6)):  # the course
        out[X, column] = -slope * distance * across
        out[Y, column] = slope * distance * along
        out[n, column] = slope * slope * bend
    out[HEADING, TURN_RATE] = dt
    out[HEADING, n + 1] = dt * dt / 2
    out[SPEED, n] = dt
    out[TURN_RATE, n + 1] = dt


@inlined
def differentiate_bicycle(
    state: Floats, control: Floats, costate: Floats, dt: float, wheelbase: float, out: Floats
) -> None:
    n = len(state)
    distance = dt * control[0]
    tangent = tan(control[1])
    course = state[HEADING] + distance * tangent / wheelbase / 2
    along = cos(course)
    across = sin(course)
    # The slopes of the course. The heading's are twice as large.
    by_speed = dt * tangent / wheelbase / 2
    by_steering = distance * (1 + tangent * tangent) / wheelbase / 2
    out[X, HEADING] = -distance * across
    out[Y, HEADING] = distance * along
    out[X, n] = dt * along - distance * across * by_speed
    out[Y, n] = dt * across + distance * along * by_speed
    out[HEADING, n] = 2 * by_speed
    out[X, n + 1] = -distance * across * by_steering
    out[Y, n + 1] = distance * along * by_steering
    out[HEADING, n + 1] = 2 * by_steering
    bend = -distance * (costate[X] * along + costate[Y] * across)
    sideways = costate[Y] * along - costate[X] * across
    turning = distance * sideways + 2 * costate[HEADING]
    out[n, HEADING] = bend
    out[n, n] = by_speed * (2 * dt * sideways + by_speed * bend)
    out[n, n + 1] = by_steering * (2 * tangent * turning + by_steering * bend)
