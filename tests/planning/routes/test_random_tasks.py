"""Generated tasks are solvable, are not trivial, and have a route."""

import gymnasium
import numpy as np
import pytest
from random_robots import KINDS
from random_tasks import task

from safely_gym import load_world
from safely_gym.model.walls.geometry import NO_WALLS
from safely_gym.planning.routes.global_route import Balls, RouteFinder, Steering

SEEDS = range(1_000_000, 1_000_000 + 3 * len(KINDS))


@pytest.fixture(scope="module")
def tasks():
    return {seed: task(seed) for seed in SEEDS}


def finder_and_balls(drawn, world):
    count = len(world.obstacles)
    balls = Balls(world.obstacles.start, world.obstacles.radius, np.zeros(count))
    walls = world.walls or NO_WALLS
    return RouteFinder(world.bounds, walls, world.robot.radius, 0.3 * drawn.scale), balls


def route_of(drawn):
    world = load_world(drawn.world)
    finder, balls = finder_and_balls(drawn, world)
    robot = world.robot
    least_speed = drawn.robot.least_speed
    stride = max(least_speed, 0) * world.dt
    steering = Steering(drawn.robot.turning_radius, True, least_speed < 0, 1.5, stride)
    heading = robot.start[2] if steering.turning_radius else 0.0
    start = robot.start[: world.dimension]
    route = finder.find(start, heading, robot.goal, robot.goal_tolerance, steering, balls)
    assert route is not None, finder.outcome
    if world.walls:
        assert world.walls.path_distance(route.points) > robot.radius
    assert finder.is_clear(route, 0, balls)
    return route


def replay(drawn):
    env = gymnasium.make("Safely/Cube-v0", world=drawn.world).unwrapped
    env.reset(seed=0)
    for control in drawn.controls:
        *_, terminated, truncated, info = env.step((control, []))
        assert env.clearance > 0.99 * drawn.gap
        if terminated or truncated:
            break
    assert info["is_success"]


@pytest.mark.parametrize("seed", SEEDS)
def test_the_witness_arrives_with_room_to_spare(tasks, seed):
    replay(tasks[seed])


@pytest.mark.parametrize("seed", SEEDS)
def test_there_is_a_route_that_is_not_much_longer_than_the_witness(tasks, seed):
    witness = np.linalg.norm(np.diff(tasks[seed].path, axis=0), axis=1).sum()
    assert route_of(tasks[seed]).lengths[-1] < 1.5 * witness


def test_most_tasks_bar_the_direct_line(tasks):
    barred = 0
    for drawn in tasks.values():
        world = load_world(drawn.world)
        finder, balls = finder_and_balls(drawn, world)
        barred += not finder.in_sight(drawn.path[0], world.robot.goal, balls)
    assert barred > 0.7 * len(tasks)


def test_a_seed_always_gives_the_same_task(tasks):
    again = task(SEEDS[0])
    assert np.array_equal(again.path, tasks[SEEDS[0]].path)
    assert again.world["wall"] == tasks[SEEDS[0]].world["wall"]
