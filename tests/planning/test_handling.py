"""What the planner finds out about a robot, against closed forms."""

import math

import casadi
import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from safely_gym import load_world
from safely_gym.planning.robot.handling import measure_handling
from safely_gym.planning.robot.stopping import Stopping


def world_of(dt=0.05, **robot):
    robot = {"start": [0, 0, 0.4], "goal": [1, 0]} | robot
    return load_world({"dt": dt, "bounds": [[-50, 50]] * 2, "robot": robot, "sensor": {"noise": 1}})


@given(wheelbase=st.floats(0.2, 3), lock=st.floats(0.2, 0.9), reverse=st.sampled_from([0, 0.3]))
def test_a_cars_turning_radius_and_gears(wheelbase, lock, reverse):
    bounds = [[-reverse, 1], [-lock, lock]]
    handling = measure_handling(
        world_of(model="bicycle", wheelbase=wheelbase, control_bounds=bounds)
    )
    assert handling.turning_radius == pytest.approx(wheelbase / math.tan(lock), rel=0.01)
    assert handling.cruising_speed == pytest.approx(1, rel=0.01)
    assert handling.reversing_speed == pytest.approx(reverse)


def test_a_compass_heading_that_is_not_declared_is_found():
    def by_compass(x, u):  # the bearing is clockwise from north, and is not the third entry
        return x + 0.05 * casadi.vertcat(u[0] * casadi.sin(x[3]), u[0] * casadi.cos(x[3]), 1, u[1])

    world = world_of(model=by_compass, start=[0, 0, 0, 0.4], control_bounds=[[0, 1], [-1, 1]])
    handling = measure_handling(world)
    assert (handling.heading, handling.turning_radius) == (3, 0)
    assert handling.facing(np.array([0, 0, 0, 1.0])) == pytest.approx(math.pi / 2 - 1)


@given(speed=st.floats(0.1, 3), limit=st.floats(0.2, 2), dt=st.sampled_from([0.02, 0.1, 0.5]))
def test_braking_takes_the_distance_that_it_should(speed, limit, dt):
    robot = {"start": [0, 0, 0, 0], "control_bounds": [[-limit, limit]] * 2, "speed_limit": 3}
    world = world_of(dt, model="double_integrator", **robot)
    stopping = Stopping(world, measure_handling(world))
    stop = stopping.after(np.array([0, 0, speed, 0]), np.zeros((0, 2)), np.zeros(2))
    least = speed**2 / (2 * limit)
    assert least - 1e-4 <= stop.states[-1, 0] + stop.overrun
    assert stop.states[-1, 0] <= least + speed * dt


def test_a_circle_stays_within_its_overrun_for_good():
    world = world_of(0.3, model="dubins", control_bounds=[[0.5, 1], [-1.1, 1.1]])
    stopping = Stopping(world, measure_handling(world))
    assert not stopping.can_brake
    circle = stopping.after(world.robot.start, np.zeros((0, 2)), stopping.nominals[0])
    held = np.tile(circle.controls[-1], (1000, 1))
    later = world.robot.dynamics.roll_out(circle.states[-1], held)[0]
    lap = shapely.LineString(circle.states[:, :2])
    assert 0 < shapely.distance(shapely.points(later[:, :2]), lap).max() <= circle.overrun < 0.02
