import math
import pickle

import casadi
import gymnasium as gym
import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from small_worlds import ROBOTS, built_in, plain_world, robot_world

from safely_gym import SafelyError, load_world
from safely_gym.model import tape
from safely_gym.model.dynamics import differentiate
from safely_gym.model.view import in_view


def car(x, u):
    return [x[0] + u[0] * casadi.cos(x[2]) / 2, x[1] + u[0] * casadi.sin(x[2]) / 2, x[2] + u[1] / 2]


def with_model(model, **robot):
    world = built_in("Dubins")
    world["robot"] |= {"model": model, "heading": 2} | robot
    return world


def dynamics_of(world):
    return load_world(world).robot.dynamics


@numba.njit(_nrt=False)
def derivatives(motion, state, control, costate, out):
    differentiate(motion, state, control, costate, out)


def test_the_built_in_models_follow_their_closed_forms():
    states, _ = dynamics_of("Cube").roll_out([0, 0, 0, 1, 0, 0], [[0.5, -0.25, 0]] * 8)
    np.testing.assert_allclose(states[-1], [3, -0.5, 0, 2, -0.5, 0])  # x = v t + a t² / 2
    np.testing.assert_allclose(dynamics_of(plain_world()).step([1, 2], [2, -4]), [2, 0])
    following = dynamics_of("Dubins").step([0, 0, math.pi / 6], [0.2, 1])
    np.testing.assert_allclose(following, [0.05 * math.sqrt(3), 0.05, math.pi / 6 + 0.5])


@given(st.floats(-50, 50), st.floats(-1, 1))
def test_the_heading_wraps_without_turning(heading, rate):
    wrapped = dynamics_of("Dubins").step([0, 0, heading], [0.1, rate])[2]
    assert abs(wrapped) <= math.pi + 1e-12
    assert abs(math.remainder(wrapped - heading - rate / 2, math.tau)) < 1e-12


@given(st.lists(st.tuples(st.floats(-9, 9), st.floats(-9, 9)), min_size=1, max_size=20))
def test_controls_and_speeds_stay_within_their_limits(controls):
    world = built_in("Crowd")
    world["robot"]["speed_limit"] = 0.3
    states, applied = dynamics_of(world).roll_out([0, 0, 0.2, 0], controls)
    assert np.abs(applied).max() <= 0.5 and np.abs(states[:, 2:]).max() <= 0.3 + 1e-12
    np.testing.assert_allclose(np.diff(states[:, 2:], axis=0), 0.25 * applied, atol=1e-12)


@pytest.mark.parametrize(
    "world",
    [
        *("Cube", "Dubins", plain_world(), with_model(car), with_model(car, delay=0.7)),
        *(robot_world(model, delay=delay) for model in ROBOTS for delay in (0, 0.13, 1)),
    ],
)
def test_the_symbolic_model_and_the_derivatives_match_finite_differences(world):
    dynamics, uniform = dynamics_of(world), np.random.default_rng(0).uniform
    n, m = dynamics.state_size, dynamics.control_size
    point, costate = uniform(0.05, 0.2, n + m), uniform(-1, 1, n)

    def f(point):
        return dynamics.step(point[:n], point[n:])

    np.testing.assert_allclose(dynamics.symbolic()(point[:n], point[n:]).full()[:, 0], f(point))
    found, h = np.empty((n + 1, n + m)), 1e-4
    derivatives(dynamics.motion(), point[:n], point[n:], costate, found)
    up, down = (np.array([f(point + e) for e in step * np.eye(n + m)]) for step in (h, -h))
    np.testing.assert_allclose(found[:n], (up - down).T / (2 * h), atol=1e-7)
    np.testing.assert_allclose(found[n], (up + down - 2 * f(point)) @ costate / h**2, atol=1e-6)


def operation_on(name, a, b):
    code = getattr(casadi, f"OP_{name}")
    binary = "ADD SUB MUL DIV POW ATAN2 HYPOT COPYSIGN FMIN FMAX FMOD REMAINDER LT LE EQ NE AND OR"
    if name == "CONSTPOW":
        return a**2.5
    if name in (*binary.split(), "IF_ELSE_ZERO"):
        return casadi.SX.binary(code, a, b)
    return casadi.SX.unary(code, a)


@pytest.mark.parametrize("name", tape._OPERATIONS.split()[3:])
def test_every_tape_operation_agrees_with_casadi(name):
    def f(x, u):
        return [operation_on(name, x[0], x[1]), x[1] + 0.125 * u[0]]

    for start in ([0.5, 0.75], [1.5, 0.75]):  # loading asks for a start in the domain
        if np.isfinite(float(operation_on(name, *map(casadi.SX, start)))):
            break
    dynamics = dynamics_of(plain_world(robot={"model": f, "start": start}))
    values = [-2.5, -1, -0.3, 0, 0.3, 0.99, 1, 2, 7.25, math.inf, math.nan]
    points = np.array([(a, b) for a in values for b in values])
    wanted = dynamics.symbolic().map(len(points))(points.T, [1, 0]).full().T
    found = [dynamics.step(point, [1, 0]) for point in points]
    np.testing.assert_allclose(found, wanted, rtol=1e-13, atol=1e-15)


def test_a_model_of_ones_own_runs_like_the_built_in_one_and_pickles():
    own, usual = gym.make("Safely/Dubins-v0", world=with_model(car)), gym.make("Safely/Dubins-v0")
    own.reset(seed=0), usual.reset(seed=0)
    own = own.unwrapped
    own.spec = None  # it holds `car` itself, which pickle finds only in an importable module
    for step in range(8):
        own, action = pickle.loads(pickle.dumps(own)), ([0.3, -0.2], [step % 3])
        found, wanted = own.step(action)[0], usual.step(action)[0]
        for key in wanted:
            np.testing.assert_allclose(found[key], wanted[key], atol=1e-12)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda x, u: x[:2], "returns 2 numbers for a state of 3"),
        (lambda x, u: None, "must return the next state"),
        (lambda x, u: x if x[0] > 0 else -x, "casadi.if_else"),
        (lambda x, u: [math.sin(x[0]), x[1], x[2]], "casadi.sin"),
        (lambda x, u: casadi.SX.binary(casadi.OP_PRINTME, x, 1), "elementary operations"),
        (lambda x: x, "positional argument"),
    ],
)
def test_a_model_that_cannot_be_traced_is_explained(model, message):
    with pytest.raises(SafelyError, match=f"robot.model .*{message}"):
        load_world(with_model(model))


def test_a_model_that_turns_nan_stops_the_episode():
    env = gym.make("Safely/Dubins-v0", world=with_model(lambda x, u: x + casadi.sqrt(u[1])))
    env.reset(seed=0)
    with pytest.raises(SafelyError, match=r"robot\.model gave the state \[nan"):
        env.step(([0.1, -1], []))


@given(st.floats(-7, 7), st.floats(0.1, 6.2))
def test_the_view_is_a_sector_of_the_full_angle(heading, angle):
    values = built_in("Dubins")
    values["sensor"] |= {"field_of_view": angle, "range": 2}
    offsets = np.random.default_rng(0).uniform(-2.5, 2.5, (200, 2))
    bearings = np.angle((offsets @ [1, 1j]) * np.exp(-1j * heading))
    wanted = (np.abs(bearings) <= angle / 2) & (np.hypot(*offsets.T) <= 2)
    found = in_view(load_world(values), np.array([1.0, 1.0, heading]), offsets + 1)
    assert np.array_equal(found, wanted)
