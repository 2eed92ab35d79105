"""Random worlds, beliefs and forecasts that try to get a false certificate out of a planner.

A `Setting` is a world with a planner's options, and a `Case` is one question put to that planner.
Obstacles are placed on the way that the robot would take without them, about as far from it as the
risk allows, so that many plans press on the bound.
"""

import math
from statistics import NormalDist
from typing import Any, NamedTuple

import casadi
import numpy as np
from numpy.random import Generator

from safely_gym.arrays import Floats, Ints

RISKS = {0.001: 1, 0.003: 2, 0.01: 4, 0.03: 4, 0.1: 5, 0.3: 4}  # each with how often it is drawn
HORIZONS = {1: 5, 2: 4, 3: 3, 5: 3, 8: 2, 12: 2, 20: 1}
OBSTACLE_COUNTS = {1: 9, 2: 5, 3: 3, 6: 1}
ROBOTS_IN_3D = ("single_integrator", "double_integrator", "custom")
ROBOTS_IN_2D = (*ROBOTS_IN_3D, "dubins", "differential_drive", "bicycle")
COVARIANCES = {"round": 6, "skewed": 5, "singular": 3, "zero": 2, "tiny": 1, "negative": 1}


class Setting(NamedTuple):
    planner: str
    options: dict[str, Any]
    world: dict[str, Any]  # as `load_world` takes it
    stride: float  # m that the robot can move in a step
    has_forecaster: bool


class Modes(NamedTuple):
    """The arguments of `safely_gym.Forecast`."""

    mean: Floats  # (M, T + 1, d)
    covariance: Floats  # (M, T + 1, d, d)
    obstacle: Ints  # (M,)
    weight: Floats  # (M,)


class Case(NamedTuple):
    beliefs: dict[str, Floats]  # the arguments of `safely_gym.Beliefs`
    goal: Floats
    modes: Modes | None  # what the user's forecaster returns, if there is one


def pick(random: Generator, choices: Any) -> Any:
    """One of a sequence, or one key of a dict whose values say how often each comes."""
    if isinstance(choices, dict):
        choices = [key for key, times in choices.items() for _ in range(times)]
    return choices[random.integers(len(choices))]


def log_uniform(random: Generator, low: float, high: float) -> float:
    return low * (high / low) ** random.random()


def direction(random: Generator, size: int) -> Floats:
    vector = random.normal(size=size)
    return vector / np.linalg.norm(vector)


def random_setting(random: Generator) -> Setting:
    planner = pick(random, {"safely": 4, "safely-plus": 5, "bsp": 1})
    dimension = pick(random, (2, 2, 3))
    dt = pick(random, (0.05, 0.1, 0.25, 0.5))
    speed = log_uniform(random, 0.3, 3.0)
    horizon = pick(random, HORIZONS)
    robot = _robot(random, dimension, dt, speed)
    if horizon > 1 and random.random() < 0.1:
        robot["delay"] = dt * pick(random, (0.4, 1.0))
    has_velocities = random.random() < 0.3
    count = pick(random, OBSTACLE_COUNTS)
    sensor = {"noise": 0.01}
    if robot["model"] in ("dubins", "differential_drive", "bicycle") and random.random() < 0.3:
        sensor["field_of_view"] = 1.5
    inflation = pick(random, [[1.0]] * 6 + [[0.3], [3.0], random.uniform(0.3, 3, horizon).tolist()])
    room = 3 * horizon * speed * dt + 5
    world = {
        "dt": dt,
        "bounds": [[-room, room]] * dimension,
        "robot": robot | {"goal": ((2 * horizon * speed * dt + 1) * np.eye(dimension)[0]).tolist()},
        "sensor": sensor,
        "safety": {"risk": pick(random, RISKS), "horizon": horizon, "inflation": inflation},
        "obstacle": [_obstacle(random, dimension, dt, has_velocities) for _ in range(count)],
    }
    if planner == "safely-plus":
        options = {name: random.random() < 0.7 for name in ("pool_risk", "stay_feasible", "dash")}
    else:
        options = {"between_samples": random.random() < 0.7}
    has_forecaster = planner != "bsp" and random.random() < 0.25
    return Setting(planner, options, world, speed * dt, has_forecaster)


def _robot(random: Generator, dimension: int, dt: float, speed: float) -> dict[str, Any]:
    """A robot at the origin that is heading roughly along x."""
    model = pick(random, ROBOTS_IN_2D if dimension == 2 else ROBOTS_IN_3D)
    origin = [0.0] * dimension
    heading = random.uniform(-0.7, 0.7)
    moving_at = speed * random.uniform(0, 0.9)
    acceleration = speed / dt * random.uniform(0.2, 2)
    speeds = [pick(random, (-speed, 0.0, 0.1 * speed)), speed]

    def in_a_whirl(state: Any, control: Any) -> Any:
        return state + dt * (control + 0.2 * speed * casadi.sin(state[::-1]))

    robot: dict[str, Any] = {
        "single_integrator": {"start": origin, "control_bounds": [[-speed, speed]] * dimension},
        "double_integrator": {
            "start": [*origin, moving_at, *origin[1:]],
            "control_bounds": [[-acceleration, acceleration]] * dimension,
            pick(random, ("speed_limit", "max_speed")): speed,
        },
        "dubins": {"start": [*origin, heading], "control_bounds": [speeds, [-2.0, 2.0]]},
        "differential_drive": {
            "start": [*origin, heading, moving_at, 0.0],
            "control_bounds": [[-acceleration, acceleration], [-6.0, 6.0]],
            "max_speed": speed,
        },
        "bicycle": {
            "start": [*origin, heading],
            "control_bounds": [speeds, [-0.6, 0.6]],
            "wheelbase": 0.4,
        },
        "custom": {"start": origin, "control_bounds": [[-speed, speed]] * dimension},
    }[model]
    return robot | {"model": in_a_whirl if model == "custom" else model}


def _obstacle(random: Generator, dimension: int, dt: float, has_velocity: bool) -> dict[str, Any]:
    """An obstacle's radius and its law of motion. Each case says where it is."""
    turn = pick(random, (0.0, 0.0, random.normal(0, 0.3), random.uniform(-math.pi, math.pi)))
    growth = pick(random, (1.0, 1.0, 1.0, random.uniform(0.7, 1), random.uniform(1, 1.25)))
    identity = np.eye(dimension)
    transition = growth * identity
    transition[:2, :2] = growth * np.array(
        [[math.cos(turn), -math.sin(turn)], [math.sin(turn), math.cos(turn)]]
    )
    noise_input = dt * identity
    if random.random() < 0.2:
        noise_input += dt * random.normal(0, 0.4, identity.shape)
    if has_velocity:
        transition = np.block([[identity, dt * identity], [0 * identity, transition]])
        noise_input = np.vstack([dt / 2 * noise_input, noise_input])
    return {
        "start": [0.0] * len(transition),
        "radius": log_uniform(random, 0.03, 3.0),
        "transition": transition,
        "noise_input": noise_input,
    }


def random_covariance(random: Generator, size: int, deviation: float) -> Floats:
    """A covariance (size, size) whose largest standard deviation is about `deviation`, or 0."""
    kind = pick(random, COVARIANCES)
    if kind in ("skewed", "singular"):
        rank = size if kind == "skewed" else random.integers(1, size)
        root = random.normal(size=(size, rank)) * 0.3 ** np.arange(rank)
        return deviation**2 * (root @ root.T) / np.sum(root**2)
    # A tracker's rounding gives variances just below zero.
    tiny = 10 ** random.uniform(-30, -10)
    variance = {"round": deviation**2, "zero": 0.0, "tiny": tiny, "negative": -1e-18}[kind]
    return variance * np.eye(size)


class _Encounter(NamedTuple):
    """Where an obstacle's mean is to be at one moment of the robot's free path."""

    moment: float  # in steps
    position: Floats
    velocity: Floats  # m a step
    deviation: float  # m, at that moment


def _encounter(
    random: Generator, path: Floats, stride: float, radius: float, risk: float
) -> _Encounter:
    horizon = len(path) - 1
    dimension = path.shape[1]
    kind = pick(random, {"grazing": 12, "head-on": 2, "fast": 3, "diffuse": 2, "touching": 1})
    moment = float(pick(random, (horizon, random.integers(1, horizon + 1))))
    deviation = min(stride * moment, radius) * log_uniform(random, 0.03, 0.7)
    velocity = stride * pick(random, (0.0, random.random())) * direction(random, dimension)
    distance = radius - deviation * NormalDist().inv_cdf(risk) * random.uniform(0.2, 1.3)
    if kind == "head-on":
        distance = pick(random, (0.0, radius * random.random()))
    elif kind == "fast":  # it is clear of the robot at both samples, and meets it in between
        moment -= random.uniform(0.3, 0.7)
        velocity = (radius + stride) * random.uniform(4, 20) * direction(random, dimension)
        distance *= random.random()
    elif kind == "diffuse":  # so wide that even its centre holds about the whole risk, or far less
        deviation = radius * risk ** (-1 / dimension) * log_uniform(random, 0.2, 5.0)
        deviation *= pick(random, (1.0, 1.0, 1.0, 1e3))
        distance = random.uniform(0, 2) * min(deviation, 10.0)
    elif kind == "touching":
        moment = 0.0
        velocity = 3 * radius * random.random() * direction(random, dimension)
        distance = radius * pick(random, (0.0, 1.0, random.random()))
    side = direction(random, dimension) + np.eye(dimension)[0]  # more often ahead than behind
    on_the_path = np.array([np.interp(moment, range(horizon + 1), axis) for axis in path.T])
    position = on_the_path + distance * side / np.linalg.norm(side)
    return _Encounter(moment, position, velocity, deviation)


def random_case(random: Generator, setting: Setting, path: Floats) -> Case:
    """Obstacles about `path` (T + 1, d), the robot's positions if there were none."""
    world = setting.world
    risk = world["safety"]["risk"]
    obstacles = world["obstacle"]
    encounters = [_encounter(random, path, setting.stride, x["radius"], risk) for x in obstacles]
    rows = [_belief(random, *pair, world["dt"]) for pair in zip(obstacles, encounters, strict=True)]
    beliefs = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    beliefs["present"] = (random.random(len(obstacles)) < 0.97).astype(float)
    goal = np.array(world["robot"]["goal"])
    if random.random() < 0.3:  # a goal inside an obstacle pulls the plan against it
        goal = np.clip(pick(random, encounters).position, *np.transpose(world["bounds"]))
    modes = _modes(random, setting, path) if setting.has_forecaster else None
    return Case(beliefs, goal, modes)


def _belief(
    random: Generator, obstacle: dict[str, Any], encounter: _Encounter, dt: float
) -> dict[str, Floats]:
    transition = obstacle["transition"]
    noise_input = obstacle["noise_input"]
    size, dimension = noise_input.shape
    mean = np.zeros(size)
    if size > dimension:
        mean[dimension:] = encounter.velocity / dt
        drift = pick(random, (0.0, 0.3)) * direction(random, dimension)
    else:
        drift = encounter.velocity / dt

    # The position at the encounter is `gain @ first position + shift`, between two samples.
    before = int(encounter.moment)
    share = encounter.moment - before
    gain = np.linalg.matrix_power(transition, before)
    shift = mean
    for _ in range(before):
        shift = transition @ shift + noise_input @ drift
    gain = (1 - share) * gain + share * transition @ gain
    shift = (1 - share) * shift + share * (transition @ shift + noise_input @ drift)
    wanted = encounter.position - shift[:dimension]
    mean[:dimension] = np.linalg.solve(gain[:dimension, :dimension], wanted)

    steps = max(encounter.moment, 1.0)
    spread_by_unit_noise = dt * steps**0.5 if size == dimension else dt**2 * steps**1.5 / 2
    units = np.repeat([1.0, 1 / (dt * steps)], dimension)[:size]
    first_deviation = encounter.deviation * pick(random, (0.0, 0.3, 1.0))
    return {
        "mean": mean,
        "covariance": random_covariance(random, size, first_deviation) * np.outer(units, units),
        "drift": drift,
        "noise": random_covariance(random, dimension, encounter.deviation / spread_by_unit_noise),
    }


def _modes(random: Generator, setting: Setting, path: Floats) -> Modes:
    """One to three modes for each obstacle, in any order. Some weigh about as much as the risk."""
    risk = setting.world["safety"]["risk"]
    steps = np.arange(len(path))
    dimension = path.shape[1]
    rows = []
    for index, obstacle in enumerate(setting.world["obstacle"]):
        weights = random.dirichlet(np.ones(random.integers(1, 4)))
        if len(weights) > 1 and random.random() < 0.4:
            weights[0] = risk * log_uniform(random, 0.2, 3.0)
            weights[1:] *= (1 - weights[0]) / weights[1:].sum()
        for weight in weights:
            allowed = min(risk / weight, 0.45)
            met = _encounter(random, path, setting.stride, obstacle["radius"], allowed)
            mean = met.position + np.outer(steps - met.moment, met.velocity)
            if random.random() < 0.2:  # a learned predictor's covariances may jump about
                covariance = [random_covariance(random, dimension, met.deviation) for _ in steps]
            else:
                growth = (steps / max(met.moment, 1.0)) ** pick(random, (0, 1, 2))
                shape = random_covariance(random, dimension, met.deviation)
                covariance = growth[:, None, None] * shape
            rows.append((mean, covariance, index, weight))
    shuffled = [rows[index] for index in random.permutation(len(rows))]
    return Modes(*map(np.array, zip(*shuffled, strict=True)))
