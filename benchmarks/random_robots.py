"""Random robots for generated tasks, each with a simple driver.

A driver turns a wanted speed, curvature and course into a control. It only draws the drive that
shows a task to be solvable: no agent sees it. Models of a user's own are given as f(x, u).
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import casadi
import numpy as np

from safely_gym.arrays import Floats


class Size(NamedTuple):
    """The magnitudes that a robot is built to."""

    dt: float  # s
    speed: float  # m/s, at most
    lag: float  # s: about how long it takes to reach that speed
    turning_radius: float  # m, at that speed
    heading: float  # rad, at the start


class Wish(NamedTuple):
    """What a driver is asked for."""

    speed: float  # m/s; negative in reverse
    curvature: float  # 1/m
    direction: Floats  # (d,): the course, for a robot with no heading


class RandomRobot(NamedTuple):
    table: dict[str, Any]  # its [robot] table, starting at the origin, with no goal
    driver: Callable[[Floats, Wish], Any]
    least_speed: float = 0.0  # m/s: negative if it can reverse, and positive if it cannot stop
    turning_radius: float = 0.0  # m: 0 if it can turn on the spot
    dimension: int = 2


def _symmetric(*limits: float) -> list[list[float]]:
    return [[-limit, limit] for limit in limits]


def single_integrator(random: np.random.Generator, size: Size, dimension: int = 2) -> RandomRobot:
    table = {"model": "single_integrator", "start": [0.0] * dimension}
    if random.random() < 0.5:
        table["max_speed"] = size.speed
    else:
        table["control_bounds"] = _symmetric(*[size.speed] * dimension)
    return RandomRobot(table, lambda _, wish: wish.speed * wish.direction, dimension=dimension)


def double_integrator(random: np.random.Generator, size: Size, dimension: int = 2) -> RandomRobot:
    table = {
        "model": "double_integrator",
        "start": [0.0] * 2 * dimension,
        "control_bounds": _symmetric(*[size.speed / size.lag] * dimension),
    }
    limit = random.choice(["max_speed", "speed_limit", ""])
    if limit:
        table[str(limit)] = size.speed

    def driver(state: Floats, wish: Wish) -> Floats:
        return (wish.speed * wish.direction - state[dimension:]) / max(size.lag / 2, size.dt)

    return RandomRobot(table, driver, dimension=dimension)


def dubins(random: np.random.Generator, size: Size, least: float) -> RandomRobot:
    """A unicycle whose least speed is the share `least` of its greatest."""
    rate = size.speed / size.turning_radius
    table = {
        "model": "dubins",
        "start": [0.0, 0.0, size.heading],
        "control_bounds": [[least * size.speed, size.speed], [-rate, rate]],
    }
    return RandomRobot(
        table,
        lambda _, wish: [wish.speed, wish.speed * wish.curvature],
        least * size.speed,
        max(least, 0.0) * size.turning_radius,
    )


def bicycle(random: np.random.Generator, size: Size, least: float) -> RandomRobot:
    """A car whose least speed is the share `least` of its greatest."""
    steering = random.uniform(0.3, 0.7)
    wheelbase = size.turning_radius * math.tan(steering)
    table = {
        "model": "bicycle",
        "start": [0.0, 0.0, size.heading],
        "wheelbase": wheelbase,
        "control_bounds": [[least * size.speed, size.speed], [-steering, steering]],
    }
    return RandomRobot(
        table,
        lambda _, wish: [wish.speed, math.atan(wheelbase * wish.curvature)],
        least * size.speed,
        size.turning_radius,
    )


def _track_speed_and_turn(size: Size, state: Floats, wish: Wish) -> list[float]:
    """The accelerations for a state of x, y, heading, speed and turn rate."""
    response = max(size.lag / 3, size.dt)
    return [(wish.speed - state[3]) / response, (wish.speed * wish.curvature - state[4]) / response]


def differential_drive(random: np.random.Generator, size: Size, least: float) -> RandomRobot:
    """A differential drive whose least speed is the share `least` of its greatest."""
    rate = size.speed / size.turning_radius
    table = {
        "model": "differential_drive",
        "start": [0.0, 0.0, size.heading, max(least, 0.0) * size.speed, 0.0],
        "control_bounds": _symmetric(size.speed / size.lag, random.uniform(1, 3) * rate / size.lag),
        "max_speed": size.speed,
        "min_speed": least * size.speed,
        "max_turn_rate": rate,
    }
    driver = partial(_track_speed_and_turn, size)
    return RandomRobot(table, driver, least * size.speed, max(least, 0.0) * size.turning_radius)


def mass_with_drag(random: np.random.Generator, size: Size) -> RandomRobot:
    """A point mass whose speed is limited only by quadratic drag."""
    thrust = size.speed / size.lag
    drag = thrust / size.speed**2

    def model(x: Any, u: Any) -> Any:
        speed = casadi.sqrt(casadi.sumsqr(x[2:]) + (1e-3 * size.speed) ** 2)
        velocity = x[2:] + size.dt * (u - drag * speed * x[2:])
        return casadi.vertcat(x[:2] + size.dt * (x[2:] + velocity) / 2, velocity)

    def driver(state: Floats, wish: Wish) -> Floats:
        wanted = wish.speed * wish.direction
        return drag * wish.speed * wanted + (wanted - state[2:]) / max(size.lag / 2, size.dt)

    table = {"model": model, "start": [0.0] * 4, "control_bounds": _symmetric(thrust, thrust)}
    return RandomRobot(table, driver)


def _own_table(
    random: np.random.Generator, model: Callable, start: list[float], bounds: list[list[float]]
) -> dict[str, Any]:
    """The table of a model whose third entry is its heading, which it does not always declare."""
    table = {"model": model, "start": start, "control_bounds": bounds}
    return table | ({"heading": 2} if random.random() < 0.6 else {})


def lagged_unicycle(random: np.random.Generator, size: Size) -> RandomRobot:
    """Its speed and turn rate follow their commands with a first-order lag."""
    share = 1 - math.exp(-2 * size.dt / size.lag)
    rate = size.speed / size.turning_radius
    least = float(random.choice([0.0, -0.5])) * size.speed

    def model(x: Any, u: Any) -> Any:
        return [
            x[0] + size.dt * x[3] * casadi.cos(x[2]),
            x[1] + size.dt * x[3] * casadi.sin(x[2]),
            x[2] + size.dt * x[4],
            x[3] + share * (u[0] - x[3]),
            x[4] + share * (u[1] - x[4]),
        ]

    start = [0.0, 0.0, size.heading, 0.0, 0.0]
    table = _own_table(random, model, start, [[least, size.speed], [-rate, rate]])
    return RandomRobot(table, lambda _, wish: [wish.speed, wish.speed * wish.curvature], least)


def car_with_inertia(random: np.random.Generator, size: Size) -> RandomRobot:
    """A car with linear drag, controlled by its acceleration and the rate of its steering."""
    lock = random.uniform(0.4, 0.7)
    wheelbase = size.turning_radius * math.tan(lock)
    steering_time = max(random.uniform(0.15, 0.6) * size.turning_radius / size.speed, size.dt)

    def model(x: Any, u: Any) -> Any:
        turn = size.dt * x[3] * casadi.tan(x[4]) / wheelbase
        return [
            x[0] + size.dt * x[3] * casadi.cos(x[2] + turn / 2),
            x[1] + size.dt * x[3] * casadi.sin(x[2] + turn / 2),
            x[2] + turn,
            x[3] + size.dt * (u[0] - x[3] / size.lag),
            casadi.fmin(casadi.fmax(x[4] + size.dt * u[1], -lock), lock),
        ]

    def driver(state: Floats, wish: Wish) -> list[float]:
        steering = math.atan(wheelbase * wish.curvature)
        return [(2 * wish.speed - state[3]) / size.lag, (steering - state[4]) / size.dt]

    bounds = _symmetric(size.speed / size.lag, lock / steering_time)
    table = _own_table(random, model, [0.0, 0.0, size.heading, 0.0, 0.0], bounds)
    return RandomRobot(table, driver, -size.speed, size.turning_radius)


def boat(random: np.random.Generator, size: Size) -> RandomRobot:
    """A hull with thrust and torque that slides sideways. With no keel it is a hovercraft."""
    keel = float(random.choice([1.0, 2.0, 4.0]))
    ahead_kept = math.exp(-size.dt / size.lag)
    aside_kept = ahead_kept**keel
    spin_kept = ahead_kept**2
    least = float(random.choice([0.0, -0.5]))

    def model(x: Any, u: Any) -> Any:
        forward = casadi.vertcat(casadi.cos(x[2]), casadi.sin(x[2]))
        ahead = casadi.dot(x[3:5], forward)
        surge = ahead_kept * ahead + (1 - ahead_kept) * size.speed * u[0]
        velocity = surge * forward + aside_kept * (x[3:5] - ahead * forward)
        spin = spin_kept * x[5] + (1 - spin_kept) * size.speed / size.turning_radius * u[1]
        return casadi.vertcat(x[:2] + size.dt * velocity, x[2] + size.dt * spin, velocity, spin)

    def driver(state: Floats, wish: Wish) -> list[float]:
        throttle = wish.speed / size.speed
        return [throttle, throttle * wish.curvature * size.turning_radius]

    start = [0.0, 0.0, size.heading, 0.0, 0.0, 0.0]
    table = _own_table(random, model, start, [[least, 1.0], [-1.0, 1.0]])
    return RandomRobot(table, driver, least * size.speed)


KINDS: dict[str, Callable[[np.random.Generator, Size], RandomRobot]] = {
    "single integrator": single_integrator,
    "double integrator": double_integrator,
    "single integrator, 3-D": partial(single_integrator, dimension=3),
    "double integrator, 3-D": partial(double_integrator, dimension=3),
    "dubins": partial(dubins, least=0.0),
    "dubins, reverse": partial(dubins, least=-0.5),
    "dubins, least speed": partial(dubins, least=0.4),
    "dubins, fixed speed": partial(dubins, least=1.0),
    "differential drive": partial(differential_drive, least=0.0),
    "differential drive, reverse": partial(differential_drive, least=-1.0),
    "differential drive, least speed": partial(differential_drive, least=0.3),
    "bicycle": partial(bicycle, least=0.0),
    "bicycle, reverse": partial(bicycle, least=-0.6),
    "bicycle, least speed": partial(bicycle, least=0.4),
    "own: mass with drag": mass_with_drag,
    "own: lagged unicycle": lagged_unicycle,
    "own: car with inertia": car_with_inertia,
    "own: boat": boat,
}
