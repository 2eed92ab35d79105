"""Navigation tasks that are solvable by construction, with nothing moving.

`task(seed)` draws a robot and a drive on its true dynamics, the witness. The witness ends at rest,
or with a whole circle if the robot cannot stop. Walls and balls then go only where they leave it
room. navigation.py runs an agent on these tasks.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from random_layouts import FURNISHINGS, Layout
from random_robots import KINDS, RandomRobot, Size, Wish

from safely_gym import load_world
from safely_gym.arrays import Floats
from safely_gym.model.dynamics import Dynamics

DRIVE_LENGTH = 20.0  # in units of the scale, about
TIME_ALLOWED = 4  # times the witness's


class Task(NamedTuple):
    world: dict[str, Any]  # for `load_world`
    kind: str  # of robot
    controls: Floats  # (T, m): the witness
    path: Floats  # (T + 1, d): its positions, which go on past the goal if it cannot stop
    robot: RandomRobot
    scale: float  # m
    gap: float  # m: the witness has this much more room than it needs
    layout: tuple[str, ...]


def kind_of(seed: int) -> str:
    """The kind of robot in a seed's task. Seeds take the kinds in turn."""
    return list(KINDS)[seed % len(KINDS)]


def task(seed: int) -> Task:
    """The task of a seed. Seeds from 0 are for reporting, and those from 1,000,000 for tuning."""
    random = np.random.default_rng(seed)
    scale = _log_uniform(random, 0.1, 100)
    size = _draw_size(random, scale)
    robot = KINDS[kind_of(seed)](random, size)
    delay = size.dt * float(random.choice([0.3, 1, 1.5, 3])) if random.random() < 0.2 else 0.0
    stride = size.speed * size.dt
    tolerance = max(scale * random.uniform(0.1, 0.4), 0.75 * robot.least_speed * size.dt)
    radius = scale * random.uniform(0.05, 0.5) if random.random() < 0.75 else 0.0
    gap = max(scale * _log_uniform(random, 0.12, 0.6), 0.6 * stride)

    bare = {
        "dt": size.dt,
        "bounds": [[-scale, scale]] * robot.dimension,
        "robot": robot.table | {"goal": [0.0] * robot.dimension, "delay": delay},
        "sensor": {"noise": (0.01 * scale) ** 2, "budget": int(random.integers(1, 4))},
        "safety": {"horizon": int(random.integers(5, 41))},
    }
    loaded = load_world(bare).robot
    while True:
        controls, arrival = _draw_drive(random, robot, size, scale, loaded.dynamics)
        path = loaded.dynamics.roll_out(loaded.start, controls)[0][:, : robot.dimension]
        # A drive that passes its goal early on would make the task easy.
        if np.linalg.norm(path[: arrival // 2] - path[arrival], axis=1).min() > 2 * scale:
            break

    bounds = _draw_bounds(random, path, scale, gap)
    layout = Layout(
        random, path / scale, path[arrival] / scale, bounds / scale, radius / scale, gap / scale
    )
    names = _furnish(random, layout, robot.dimension)
    origin = scale * random.normal(size=robot.dimension) * random.choice([0, 5, 1e4])

    def placed(points: Floats) -> list:
        return (origin + scale * points).tolist()

    world = bare | {
        "max_steps": TIME_ALLOWED * len(controls),
        "bounds": (bounds + origin[:, None]).tolist(),
        "obstacle": [{"start": placed(at), "radius": scale * reach} for at, reach in layout.balls],
        "wall": [{"points": placed(line)} for line in layout.lines]
        + [{"points": placed(corners), "closed": True} for corners in layout.polygons],
    }
    world["robot"] = bare["robot"] | {
        "start": [*origin.tolist(), *robot.table["start"][robot.dimension :]],
        "goal": (origin + path[arrival]).tolist(),
        "goal_tolerance": tolerance,
        "radius": radius if robot.dimension == 2 else 0.0,
    }
    return Task(world, kind_of(seed), controls, path + origin, robot, scale, gap, names)


def _log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    return math.exp(random.uniform(math.log(low), math.log(high)))


def _draw_size(random: np.random.Generator, scale: float) -> Size:
    """Short steps come with more of them, so a horizon can be far shorter than a stop."""
    dt = float(random.choice([0.02, 0.05, 0.1, 0.2, 0.25, 0.5, 1.0]))
    steps = 50 * dt**-0.4 * random.uniform(0.8, 1.3)  # that the drive would take at top speed
    stride = DRIVE_LENGTH * scale / steps
    speed = stride / dt
    lag = max(scale * _log_uniform(random, 0.3, 3) / speed, 2.5 * dt)
    turning_radius = max(scale * _log_uniform(random, 0.4, 2), 2 * stride)
    return Size(dt, speed, lag, turning_radius, random.uniform(-math.pi, math.pi))


def _draw_wishes(
    random: np.random.Generator, robot: RandomRobot, size: Size, scale: float
) -> list[Wish]:
    """One wish for each step: straights and bends in turn, some of them in reverse."""
    wishes = []
    course = size.heading
    length = DRIVE_LENGTH * scale * random.uniform(0.7, 1.4)
    bends = random.random() < 0.5
    while length > 0:
        speed = max(size.speed * random.uniform(0.6, 0.9), robot.least_speed)
        curvature = bends * random.choice([-1, 1]) * random.uniform(0.4, 0.85) / size.turning_radius
        leg = random.uniform(0.6, 3.0) / abs(curvature) if bends else scale * random.uniform(1, 6)
        if robot.least_speed < 0 and random.random() < (0.15 if wishes else 0.4):
            speed = 0.8 * robot.least_speed
            leg = min(leg, 3 * scale)
        climb = random.uniform(-0.9, 0.9) if robot.dimension == 3 else 0.0
        for _ in range(math.ceil(leg / abs(speed * size.dt))):
            course += curvature * speed * size.dt
            direction = np.array([math.cos(course), math.sin(course), math.tan(climb)])
            wishes.append(Wish(speed, curvature, math.cos(climb) * direction[: robot.dimension]))
        length -= leg
        bends = not bends
    return wishes


def _draw_drive(
    random: np.random.Generator, robot: RandomRobot, size: Size, scale: float, dynamics: Dynamics
) -> tuple[Floats, int]:
    """The witness's controls (T, m), and the step after which it is at the goal."""
    wishes = _draw_wishes(random, robot, size, scale)
    if robot.least_speed > 0:
        arrival = len(wishes)
        curvature = random.choice([-1, 1]) * 0.85 / size.turning_radius
        circling = math.tau / abs(curvature) / robot.least_speed + 2 * size.lag
        circle = wishes[-1]._replace(speed=robot.least_speed, curvature=curvature)
        wishes += [circle] * (math.ceil(circling / size.dt) + dynamics.delay_steps)
    else:
        halt = wishes[-1]._replace(speed=0.0, curvature=0.0)
        wishes += [halt] * (math.ceil(4 * size.lag / size.dt) + dynamics.delay_steps)
        arrival = len(wishes)

    # The driver steers the robot as if it had no delay, which then only makes the drive later.
    body = dynamics.body
    state = np.array(robot.table["start"])
    controls = []
    for wish in wishes:
        states, applied = body.roll_out(state, [robot.driver(state, wish)])
        state = states[-1]
        controls.append(applied[0])
    return np.array(controls), arrival


def _draw_bounds(random: np.random.Generator, path: Floats, scale: float, gap: float) -> Floats:
    """From tight round the drive to a hall a hundred times its size."""
    reach = scale * random.choice([0.3, 4, 4, 4, 1000])
    margins = gap + reach * random.random((path.shape[1], 2))
    return np.column_stack([path.min(axis=0), path.max(axis=0)]) + margins * [-1, 1]


def _furnish(random: np.random.Generator, layout: Layout, dimension: int) -> tuple[str, ...]:
    count = random.choice([0, 1, 2, 3], p=[0.04, 0.26, 0.4, 0.3])
    names = random.choice(list(FURNISHINGS), count, replace=False).tolist()
    if dimension == 3:
        names = ["balls"] * count
    for name in names:
        FURNISHINGS[name](layout)
    return tuple(names)
