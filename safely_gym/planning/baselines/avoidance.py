"""ORCA as a robot's controller: choose a velocity, and steer the robot toward it."""

import cmath
import math
from typing import NamedTuple

from safely_gym.arrays import Floats
from safely_gym.compiled import inlined, kernel
from safely_gym.model import orca
from safely_gym.model.formulas import HEADING, SPEED, TURN_RATE
from safely_gym.model.motion import (
    BICYCLE,
    DIFFERENTIAL_DRIVE,
    DOUBLE_INTEGRATOR,
    DUBINS,
    SINGLE_INTEGRATOR,
    Motion,
    advance,
)
from safely_gym.model.orca import direction, dot, length, scaled

BOX_SIDES = 4
_WIDENING_SHARE = 0.5  # of the gap to an obstacle, at most
_BRAKING_SHARE = 0.7  # of the robot's braking that steering counts on; the rest absorbs lag


class Driver(NamedTuple):
    """What stays the same from step to step."""

    motion: Motion
    model: int  # the robot's, without its delay
    delay_steps: int  # whole steps before a control acts
    horizon: float  # s
    responsibility: float  # the robot's share of each avoidance
    max_speed: float  # m/s
    velocity_bounds: Floats  # (2, 2), m/s
    braking: float  # m/s²; infinite if the robot is commanded by speed
    bounds: Floats  # (2, 2), less the margin
    wall_clearance: float  # m
    wall_horizon: float  # s
    workspace: orca.Workspace
    future: Floats  # (2, n): scratch


@kernel
def drive(
    driver: Driver,
    means: Floats,
    radii: Floats,
    widening: Floats,
    goal: complex,
    velocity: complex,
    states: Floats,
    controls: Floats,
) -> None:
    """Fill `controls` (T, m) and `states[1:]` by running ORCA at each step of the forecast.

    `means` (M, T + 1, 2) are the obstacles' positions and `radii` (M,) the distances to keep, in m.
    `widening` (M,) is added to those where there is room.
    `velocity` is the robot's over the last step, in m/s.
    """
    dt = driver.motion.dt
    for t in range(len(controls)):
        # The control acts only after those under way, so it is chosen for the state by then.
        state = states[t]
        for waited in range(driver.delay_steps):
            advance(driver.motion, state, controls[t], driver.future[waited % 2])
            state = driver.future[waited % 2]
        position = complex(state[0], state[1])
        walls = _add_surroundings(driver, position)
        count = walls
        for m in range(len(means)):
            at = complex(means[m, t, 0], means[m, t, 1])
            stride = complex(means[m, t + 1, 0], means[m, t + 1, 1]) - at
            offset = at + scaled(stride, driver.delay_steps) - position
            relative = velocity - scaled(stride, 1 / dt)
            # A wide belief must not swallow the robot: ORCA would flee it at the cost of all else.
            room = max(length(offset) - radii[m], 0.0)
            radius = radii[m] + min(widening[m], _WIDENING_SHARE * room)
            normal, depth = orca.way_out(offset, relative, radius, driver.horizon, dt)
            least = dot(normal, velocity) + driver.responsibility * depth
            count = orca.add_half_plane(
                driver.workspace.permitted, count, normal, least, driver.max_speed
            )
        distance = length(goal - position)
        speed = min(driver.max_speed, _closing_speed(distance, driver.braking, dt))
        wanted = scaled(direction(goal - position), speed)
        chosen = orca.best_velocity(driver.workspace, walls, count, wanted, driver.max_speed)
        _steer(driver, walls, state, chosen, controls[t])
        advance(driver.motion, states[t], controls[t], states[t + 1])
        moved = complex(states[t + 1, 0] - states[t, 0], states[t + 1, 1] - states[t, 1])
        velocity = scaled(moved, 1 / dt)


@inlined
def _closing_speed(gap: float, braking: float, dt: float) -> float:
    """The speed at which a gap can be closed without overshooting: v dt + v² / 2a = gap."""
    return 2 * gap / (dt + math.sqrt(dt * dt + 2 * gap / (_BRAKING_SHARE * braking)))


@inlined
def _add_surroundings(driver: Driver, position: complex) -> int:
    """Add the half-planes that must hold: walls, bounds and each axis's speed. Return the count."""
    count = orca.add_walls(
        driver.workspace, position, driver.wall_clearance, driver.wall_horizon, driver.max_speed
    )
    for side in range(BOX_SIDES):
        axis, end = divmod(side, 2)
        sign = 1.0 if end else -1.0
        outward = scaled(1j if axis else 1 + 0j, sign)
        gap = max(sign * driver.bounds[axis, end] - dot(outward, position), 0.0)
        speed = min(gap / driver.wall_horizon, sign * driver.velocity_bounds[axis, end])
        count = orca.add_half_plane(
            driver.workspace.permitted, count, -outward, -speed, driver.max_speed
        )
    return count


@inlined
def _steer(driver: Driver, walls: int, state: Floats, velocity: complex, control: Floats) -> None:
    """Write the control that brings the robot's velocity toward `velocity`."""
    dt = driver.motion.dt
    if driver.model == SINGLE_INTEGRATOR:
        control[0] = velocity.real
        control[1] = velocity.imag
    elif driver.model == DOUBLE_INTEGRATOR:
        control[0] = (velocity.real - state[2]) / dt
        control[1] = (velocity.imag - state[3]) / dt
    else:
        facing = cmath.rect(1.0, state[HEADING])
        turn = cmath.phase(velocity * facing.conjugate()) if length(velocity) > 0 else 0.0
        # A car must roll to turn. The others first face the way.
        speed = length(velocity) if driver.model == BICYCLE else max(dot(velocity, facing), 0.0)
        _steer_wheels(driver, state, _safe_speed(driver, walls, facing, speed), turn, control)


@inlined
def _safe_speed(driver: Driver, walls: int, facing: complex, speed: float) -> float:
    """Wheels move the robot where it faces, so the walls' half-planes must hold for that too."""
    planes = driver.workspace.permitted
    for i in range(walls):
        slope = dot(planes.normal[i], facing)
        if slope * speed < planes.offset[i]:
            speed = planes.offset[i] / slope
    return speed


@inlined
def _steer_wheels(
    driver: Driver, state: Floats, speed: float, turn: float, control: Floats
) -> None:
    motion = driver.motion
    if driver.model == DUBINS:
        control[0] = speed
        control[1] = turn / motion.dt
    elif driver.model == DIFFERENTIAL_DRIVE:
        braking = max(abs(motion.control_bounds[1, 0 if turn > 0 else 1]), 1e-9)
        turn_rate = math.copysign(_closing_speed(abs(turn), braking, 2 * motion.dt), turn)
        control[0] = (speed - state[SPEED]) / motion.dt
        control[1] = (turn_rate - state[TURN_RATE]) / motion.dt
    else:
        control[0] = speed
        control[1] = math.atan2(turn * motion.wheelbase, speed * motion.dt)
