import math
from dataclasses import fields, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.optimize import minimize
from small_worlds import ROBOTS, robot_world

from safely_gym import SafelyError, load_world

commands = st.lists(st.tuples(st.floats(-3, 3), st.floats(-3, 3)), min_size=1, max_size=30)


def robot_of(model, **keys):
    return load_world(robot_world(model, **keys)).robot


RATES = {
    "differential_drive": lambda x, u: [x[3] * np.cos(x[2]), x[3] * np.sin(x[2]), x[4], *u],
    "bicycle": lambda x, u: [u[0] * np.cos(x[2]), u[0] * np.sin(x[2]), u[0] * np.tan(u[1]) / 0.7],
}


@pytest.mark.parametrize("model", RATES)
def test_the_wheeled_robots_follow_their_differential_equations_to_second_order(model):
    control = [0.4, 0.6]
    start = robot_of(model).start
    exact = solve_ivp(lambda _, x: RATES[model](x, control), (0, 2), start, rtol=1e-11, atol=1e-12)
    errors = []
    for steps in (10, 20):
        states, _ = robot_of(model, dt=2 / steps).dynamics.roll_out(start, [control] * steps)
        errors.append(np.abs(states[-1] - exact.y[:, -1]).max())
    assert errors[0] < 3e-3
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.05)


@pytest.mark.parametrize("model", ROBOTS)
@pytest.mark.parametrize("ticks", [1, 4, 6, 12])
def test_a_delay_is_the_same_commands_played_later(model, ticks):
    controls = np.random.default_rng(0).uniform(-0.3, 0.3, (12, 2))
    late = robot_of(model, dt=0.1, delay=0.025 * ticks)
    fine = robot_of(model, dt=0.025)
    played = np.vstack([np.zeros((ticks, 2)), controls.repeat(4, axis=0)])[:48]
    wanted = fine.dynamics.roll_out(fine.start, played)[0][::4]
    found = late.dynamics.roll_out(late.start, controls)[0]
    assert late.dynamics.delay_steps == math.ceil(ticks / 4)
    assert late.dynamics.is_linear == ("integrator" in model)
    tolerance = 1e-12 if late.dynamics.is_linear else 1e-3
    np.testing.assert_allclose(found[:, : late.dynamics.body_size], wanted, atol=tolerance)


@pytest.mark.parametrize("delay", [0.05, 0.1, 0.25])
def test_after_the_delay_the_commands_under_way_have_all_acted(delay):
    dynamics = robot_of("double_integrator", dt=0.1, delay=delay).dynamics
    state = dynamics.whole_state([0, 0, 1, 0], [[0, 1]] * 3)
    np.testing.assert_allclose(dynamics.after_delay(state), [delay, delay**2 / 2, 1, delay])


def test_a_model_of_ones_own_gets_the_mean_of_two_late_commands():
    world = robot_world("single_integrator", delay=0.6)
    world["robot"]["model"] = lambda x, u: x + u
    robot = load_world(world).robot
    states, _ = robot.dynamics.roll_out(robot.start, [[1, 0], [0, 1], [0, 0], [0, 0]])
    np.testing.assert_allclose(states[:, :2], [[0, 0], [0, 0], [0.8, 0], [1, 0.8], [1, 1]])


@settings(max_examples=40)
@given(commands, st.sampled_from([0, 0.2, 0.5, 1.1]), st.sampled_from([-1, 0, 0.3]))
def test_a_differential_drive_keeps_its_limits(controls, delay, min_speed):
    robot = robot_of("differential_drive", delay=delay, min_speed=min_speed)
    states, applied = robot.dynamics.roll_out(robot.start, controls)
    assert robot.dynamics.state_limits[3:5].tolist() == [[min_speed, 1], [-1.5, 1.5]]
    np.testing.assert_allclose(states, np.clip(states, *robot.dynamics.state_limits.T), atol=1e-12)
    assert np.abs(applied).max() <= 1 and np.abs(states[:, 2]).max() <= math.pi + 1e-12


@settings(max_examples=40)
@given(commands, st.sampled_from([0, 0.2, 1.1]))
def test_max_speed_limits_the_norm(controls, delay):
    bounds = [[-0.1, 1], [-1, 0.5]]
    robot = robot_of("double_integrator", max_speed=0.6, delay=delay, control_bounds=bounds)
    states, applied = robot.dynamics.roll_out(robot.start, controls)
    assert np.linalg.norm(states[:, 2:4], axis=1).max() <= 0.6 + 1e-12
    assert np.array_equal(applied, np.clip(applied, *np.transpose(bounds)))
    robot = robot_of("single_integrator", max_speed=0.6, delay=delay, control_bounds=None)
    states, _ = robot.dynamics.roll_out(robot.start, controls)
    assert np.linalg.norm(np.diff(states[:, :2], axis=0), axis=1).max() <= 0.3 + 1e-12


def test_max_speed_changes_the_control_as_little_as_it_can():
    bounds = [[-0.05, 1], [-1, 1]]
    dynamics = robot_of("double_integrator", max_speed=1, control_bounds=bounds).dynamics
    uniform = np.random.default_rng(0).uniform
    for angle, control in zip(uniform(-1, 1, 20), uniform(0, 1, (20, 2)), strict=True):
        velocity = np.array([math.cos(angle), math.sin(angle)])
        best = minimize(
            lambda u, control=control: np.sum((u - control) ** 2),
            [0, 0],
            bounds=bounds,
            constraints={"type": "ineq", "fun": lambda u, v=velocity: 1 - np.sum((v + u / 2) ** 2)},
            tol=1e-12,
        )
        _, applied = dynamics.roll_out([0, 0, *velocity], [control])
        np.testing.assert_allclose(applied[0], best.x, atol=1e-5)


def test_a_state_is_padded_with_its_least_speeds_and_the_latest_commands():
    dynamics = robot_of("differential_drive", min_speed=0.2, delay=1.0).dynamics
    assert dynamics.whole_state([1, 2, 3]).tolist() == [1, 2, 3, 0.2, 0, 0, 0, 0, 0]
    assert dynamics.whole_state([1, 2, 3], [[0.1, 9]])[5:].tolist() == [0, 0, 0.1, 1]
    assert dynamics.whole_state([1, 2, 3], [[1, 1], [0, 1], [1, 0]])[5:].tolist() == [0, 1, 1, 0]
    with pytest.raises(SafelyError, match="3 or 4 or 5 or 9 numbers"):
        dynamics.whole_state([1, 2])


@pytest.mark.parametrize(
    ("model", "keys", "message"),
    [
        ("bicycle", {"wheelbase": None}, "wheelbase is missing"),
        ("bicycle", {"control_bounds": [[0, 1], [-30, 30]]}, "steering angle in radians"),
        ("bicycle", {"max_speed": 1}, "max_speed is for .* control_bounds"),
        ("dubins", {"delay": 100}, "delay is in seconds, and at most 50 steps"),
        ("dubins", {"radius": -1}, "radius must be at least 0"),
        ("dubins", {"control_bounds": [[1, 0], [0, 1]]}, "low ≤ high"),
        ("dubins", {"delay": 0.5, "start": [0, 0, 0, 2, 0]}, "outside control_bounds"),
        ("differential_drive", {"min_speed": 2}, "min_speed must be at most max_speed"),
        ("differential_drive", {"speed_limit": 2}, "give only one"),
        ("differential_drive", {"start": [0, 0, 0, 0, 2]}, "outside their limits"),
        ("double_integrator", {"max_speed": 1, "start": [0, 0, 0.8, 0.8]}, "than max_speed"),
        ("single_integrator", {"max_speed": 1, "control_bounds": [[1, 2]] * 2}, "least speed"),
    ],
)
def test_a_robot_that_cannot_be_is_explained(model, keys, message):
    with pytest.raises(SafelyError, match=f"world: robot.*{message}"):
        robot_of(model, **keys)


def test_a_delay_cannot_be_set_without_its_state():
    robot = robot_of("dubins")
    with pytest.raises(SafelyError, match=r"Dynamics\.delayed"):
        replace(robot.dynamics, delay=0.1)
    assert len(replace(robot, dynamics=robot.dynamics.delayed(0.1)).start) == 5


def test_the_horizon_reaches_past_the_delay():
    world = robot_world("dubins", dt=0.1, delay=0.3)
    assert load_world(world).safety.horizon == 23
    with pytest.raises(SafelyError, match=r"horizon must be longer than robot\.delay"):
        load_world(world | {"safety": {"horizon": 3}})


@pytest.mark.parametrize(
    "disguise",
    [np.ndarray.tolist, np.asfortranarray, np.float32, np.int32, lambda a: a.repeat(2, 0)[::2]],
)
def test_replace_gives_every_field_the_type_that_kernels_expect(disguise):
    world = load_world("Crowd")
    robot = world.robot
    for part in (world, robot, robot.dynamics, world.obstacles, world.crowd, world.sensor):
        for field in fields(part):
            value = getattr(part, field.name)
            if isinstance(value, np.ndarray) and np.isfinite(value).all():
                found = getattr(replace(part, **{field.name: disguise(value)}), field.name)
                assert found.dtype == np.float64 and found.flags.c_contiguous
                assert np.array_equal(found, disguise(value))
    safety = replace(world.safety, horizon=np.float32(5), margin=1)
    assert (type(safety.horizon), type(safety.margin)) == (int, float)
    with pytest.raises(SafelyError, match=r"Safety\.horizon must be a whole number"):
        replace(world.safety, horizon=2.5)
