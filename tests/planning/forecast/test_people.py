"""The forecast of people, against Monte Carlo, closed forms and a filter of the test's own."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from safely_gym import Beliefs, KalmanFilter, SafelyError, SafelyPlusPlanner, load_world
from safely_gym.planning import vectors
from safely_gym.planning.forecast.linear_gaussian import LinearGaussianForecaster
from safely_gym.planning.forecast.people import PeopleForecaster
from safely_gym.planning.forecast.walking import HABITS
from safely_gym.tracks import MotionModel
from safely_gym.tracks.people import with_people

RECORDED = with_people(load_world("Pedestrians"), 2)
PLAZA = load_world("Plaza", obstacles=2)
FIXED_NOISE = HABITS._replace(scored_time=1e9, standing_speed=1e-9, uses_range=False)


def announced(world, *states):
    """Beliefs about newcomers in the first slots."""
    own = world.obstacles
    mean = np.zeros_like(own.start)
    mean[: len(states)] = states
    present = 1.0 * (np.arange(len(own)) < len(states))
    return Beliefs(mean, own.initial_covariance.copy(), own.drift, own.noise, present)


def watch(world, forecaster, paths, measured=lambda step: True):
    """The last forecast and beliefs, after following `paths` (steps, people, 2)."""
    kalman = KalmanFilter(world)
    beliefs = announced(world, *np.hstack([paths[0], np.zeros_like(paths[0])]))
    robot = np.zeros_like(world.robot.start)
    forecast = forecaster.update(robot, beliefs)
    for step, positions in enumerate(paths[1:], 1):
        beliefs = kalman.predict(beliefs)
        for slot, position in enumerate(positions if measured(step) else ()):
            beliefs = kalman.update(beliefs, slot, position)
        forecast = forecaster.update(robot, beliefs)
    return forecast(), beliefs


def wandering(world, steps, acceleration, speed=1.0, seed=0):
    """Paths (steps, 2, 2) with a random acceleration of this deviation for each person."""
    pushes = np.random.default_rng(seed).normal(size=(steps, 2, 2)) * np.reshape(
        acceleration, (-1, 1)
    )
    return np.cumsum(
        world.dt * (np.array([speed, 0]) + np.cumsum(world.dt * pushes, axis=0)), axis=0
    )


@pytest.mark.parametrize("world", [RECORDED, PLAZA])
@given(st.integers(0, 2**12 - 1))
def test_with_a_lasting_velocity_and_a_fixed_noise_it_is_the_filter(world, schedule):
    """So it recovers every measurement, its noise and its absence."""
    forecaster = PeopleForecaster(world, FIXED_NOISE._replace(persistence=1e12))
    paths = wandering(world, 12, 0.5, seed=schedule)
    forecast, beliefs = watch(world, forecaster, paths, lambda step: schedule >> step & 1)
    linear = LinearGaussianForecaster(world).update(world.robot.start, beliefs)()
    assert forecast.mean == pytest.approx(linear.mean, abs=1e-7)
    assert forecast.covariance == pytest.approx(linear.covariance, abs=1e-7)


def test_it_filters_the_readings_by_its_own_model():
    world = PLAZA
    kept = np.exp(-world.dt / 2.0)
    step = np.array([[1, world.dt * kept], [0, kept]])
    push = np.array([world.dt**2, world.dt])
    paths = wandering(world, 13, 0.5)
    mean = np.array([paths[0, 0, 0], 0.0])
    covariance = world.obstacles.initial_covariance[0, ::2, ::2]
    for t in range(1, 13):
        mean = step @ mean
        covariance = step @ covariance @ step.T + world.obstacles.noise[0, 0, 0] * np.outer(
            push, push
        )
        if t % 4 == 0:
            gain = covariance[0] / covariance[0, 0]
            mean = mean + gain * (paths[t, 0, 0] - mean[0])
            covariance = covariance - np.outer(gain, covariance[0])
    forecaster = PeopleForecaster(world, FIXED_NOISE._replace(persistence=2.0))
    forecast, _ = watch(world, forecaster, paths, lambda step: step % 4 == 0)
    assert forecast.mean[0, 1, 0] == pytest.approx((step @ mean)[0])


def test_the_modes_and_the_forecast_agree_with_monte_carlo():
    world = RECORDED
    forecaster = PeopleForecaster(world, FIXED_NOISE._replace(persistence=2.0))
    forecast = forecaster.update(np.zeros(4), announced(world, [1, 0, 1.2, 0]))()
    generator = np.random.default_rng(0)
    position = generator.normal(1, 0.05, 100_000)
    velocity = generator.normal(1.2, 0.3, 100_000)
    modes = forecaster.modes
    for t in range(1, world.safety.horizon + 1):
        later = np.exp(-0.1) * velocity + 0.2 * generator.normal(0, 0.15**0.5, 100_000)
        before = position
        position = position + 0.2 * (velocity + later) / 2
        velocity = later
        assert modes.mean[0, t, 0] == pytest.approx(position.mean(), abs=0.01)
        assert modes.covariance[0, t, 0] == pytest.approx(position.var(), rel=0.02)
        assert modes.lagged[0, t, 0] == pytest.approx(np.cov(before, position)[0, 1], rel=0.02)
    assert forecast.mean[0] == pytest.approx(modes.mean[0, :, :2])
    assert forecast.covariance[0] == pytest.approx(vectors.unpack(modes.covariance[0], 2))


def test_someone_unmeasured_comes_to_rest_and_stays_in_range():
    paths = wandering(PLAZA, 600, 0.0)
    free, beliefs = watch(PLAZA, PeopleForecaster(PLAZA, FIXED_NOISE), paths, lambda step: step < 4)
    assert free.mean[0, 0, 0] == pytest.approx(HABITS.persistence, rel=0.06)
    assert free.covariance[0, 0, 0, 0] < 0.1 * beliefs.covariance[0, 0, 0]
    held, _ = watch(PLAZA, PeopleForecaster(PLAZA), paths[:80], lambda step: step < 4)
    assert np.linalg.norm(held.mean[0, 0]) <= 5.8 + 1e-9


def test_the_noise_follows_the_crowd_and_each_person():
    def variances(*accelerations, speed=30.0):
        forecaster = PeopleForecaster(PLAZA, HABITS._replace(persistence=1e9, uses_range=False))
        paths = wandering(PLAZA, 800, accelerations, speed)
        return watch(PLAZA, forecaster, paths)[0].covariance[:, 1, 0, 0] / PLAZA.dt**4

    for acceleration in (0.5, 1.5):
        found = variances(acceleration, acceleration).mean()
        assert found == pytest.approx(acceleration**2, rel=0.4)
    calm, erratic = variances(0.1, 1.0)
    assert erratic > 1.3 * calm


def test_someone_who_stands_is_expected_to_stray_less():
    paths = np.array([[[1, 1], [1, -1 + 0.25 * t]] for t in range(3)], dtype=float)
    standing, walking = watch(PLAZA, PeopleForecaster(PLAZA), paths)[0].covariance[:, -1, 0, 0]
    assert standing < 0.5 * walking


def test_elapsed_time_and_radii_are_read_at_each_call():
    world = load_world("Plaza", obstacles=2)
    beliefs = announced(world, [1, 0, 0.5, 0.2])
    kalman = KalmanFilter(world)
    each = PeopleForecaster(world, FIXED_NOISE)
    once = PeopleForecaster(world, FIXED_NOISE)
    for forecaster in (each, once):
        forecaster.update(np.zeros(2), beliefs)
    for _ in range(3):
        beliefs = kalman.predict(beliefs)
        expected = each.update(np.zeros(2), beliefs)()
    once.elapsed = 3 * world.dt
    world.obstacles.radius[0] = 0.55
    found = once.update(np.zeros(2), beliefs)()
    assert found.mean[0] == pytest.approx(expected.mean[0])
    assert found.mean[0, 0, 0] < beliefs.mean[0, 0] - 1e-3
    assert found.covariance[0] == pytest.approx(expected.covariance[0])
    assert once.modes.radius[0] == 0.55
    once.forget(0)
    once.elapsed = 0.0
    assert once.update(np.zeros(2), beliefs)().mean[0, 0] == pytest.approx(beliefs.mean[0, :2])


@given(st.integers(0, 10_000), st.sampled_from([0.0, 1e-9, 0.07, 0.25, 3.0, 1e9]))
def test_beliefs_that_no_filter_explains_are_taken_as_they_are(seed, elapsed):
    generator = np.random.default_rng(seed)
    forecaster = PeopleForecaster(RECORDED)
    forecaster.elapsed = elapsed
    for _ in range(6):
        root = generator.normal(size=(2, 4, 4)) * generator.choice([0, 1e-6, 1, 1e3])
        beliefs = announced(RECORDED, *generator.normal(0, 3, (2, 4)))
        beliefs = replace(beliefs, covariance=root @ root.mT)
        forecast = forecaster.update(np.zeros(4), beliefs)()
        forecast.checked(RECORDED, beliefs.present)
        assert forecast.mean[:, 0] == pytest.approx(beliefs.mean[:, :2], abs=1e-9)


def test_auto_takes_it_among_people_and_honours_a_fitted_model():
    def planner(world, **options):
        return SafelyPlusPlanner(world, **options)

    def last_variance(world, **options):
        plan = planner(world, **options).plan(np.zeros(4), announced(world, [3, 0, 1, 0]))
        return plan.forecast().covariance[0, -1, 0, 0]

    plain = load_world("Pedestrians")
    noisy = with_people(plain, 2, MotionModel(plain.dt, 1.5))
    calibrated = with_people(plain, 2, MotionModel(plain.dt, 0.15, (1.5,) * 12))
    assert isinstance(planner(RECORDED).forecaster, PeopleForecaster)
    assert last_variance(noisy) > 2 * last_variance(RECORDED)
    assert isinstance(planner(calibrated).forecaster, LinearGaussianForecaster)
    # Obstacles that only move as people do keep the model that their world states.
    assert isinstance(planner(plain).forecaster, LinearGaussianForecaster)
    assert isinstance(planner(load_world("Crowd")).forecaster, LinearGaussianForecaster)
    for option in ({"forecaster": "people"}, {"sensing": "revisit"}):
        with pytest.raises(SafelyError, match="constant velocity"):
            planner(load_world("Crowd"), **option)
