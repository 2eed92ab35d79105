"""Inputs that once got a certificate for a path that collides, each by its kind."""

from dataclasses import fields, is_dataclass, replace
from functools import cache

import numpy as np
import pytest
from hard_cases import obstacle, world
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from small_worlds import built_in

from safely_gym import Beliefs, KalmanFilter, SafelyError, load_world
from safely_gym.planning.forecast.linear_gaussian import LinearGaussianForecaster
from safely_gym.planning.presets.bsp import BspPlanner
from safely_gym.planning.presets.plus import SafelyPlusPlanner
from safely_gym.planning.presets.reference import ReferencePlanner
from safely_gym.planning.presets.safely import SafelyPlanner
from safely_gym.planning.risk.certifier import Certifier

QUICK = [SafelyPlanner, SafelyPlusPlanner, BspPlanner]
quick_planners = pytest.mark.parametrize("kind", QUICK)
all_planners = pytest.mark.parametrize("kind", [*QUICK, ReferencePlanner])


@cache
def standing_in_the_way(dimension):
    """A world whose obstacle 1 stands still, right between the start and the goal."""

    def at(x, y):
        return [x, y, 0.0][:dimension]

    description = world("single_integrator", [])
    description["bounds"] = [[-4, 4]] * dimension
    description["safety"]["horizon"] = 10
    description["robot"] |= {
        "start": at(-1.0, 0.0),
        "goal": at(1.0, 0.0),
        "control_bounds": [[-1, 1]] * dimension,
    }
    places = at(3.0, 3.0), at(0.0, 0.0)
    description["obstacle"] = [{"start": p, "radius": 0.3, "noise": 0.0} for p in places]
    return load_world(description)


@cache
def planner_for(kind, loaded):
    return kind(loaded)


def plan_with(kind, dimension, field, matrix):
    loaded = standing_in_the_way(dimension)
    beliefs = KalmanFilter(loaded).initial()
    getattr(beliefs, field)[1] = matrix
    planner = planner_for(kind, loaded)
    planner.reset()
    return planner.plan(loaded.robot.start, beliefs)


def least_distance_to_origin(states):
    start = states[:-1]
    change = np.diff(states, axis=0)
    share = np.clip(-(start * change).sum(1) / ((change**2).sum(1) + 1e-300), 0, 1)
    return np.linalg.norm(start + share[:, None] * change, axis=1).min()


def rounded_rail(dimension):
    """A singular covariance that float32 has made indefinite."""
    direction = np.array([0.011, 0.007, 0.003])[:dimension]
    for stretch in np.linspace(1, 2, 50):
        matrix = np.outer(direction, stretch * direction).astype(np.float32)
        if np.linalg.eigvalsh(matrix.astype(float))[0] < -1e-13:
            return matrix
    raise AssertionError("rounding left every one semidefinite")


ROUNDED = {
    "slightly negative": lambda d: -1e-18 * np.eye(d),
    "one negative axis": lambda d: np.diag([1e-4, -1e-15, 0.0][:d]),
    "slightly asymmetric": lambda d: 1e-4 * np.eye(d) + 1e-11 * np.eye(d, k=1),
    "float32": rounded_rail,
}


@all_planners
@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("field", ["covariance", "noise"])
def test_a_trackers_rounding_does_not_drop_an_obstacle(kind, dimension, field):
    for name, make in ROUNDED.items():
        plan = plan_with(kind, dimension, field, make(dimension))
        assert least_distance_to_origin(plan.states) > 0.3, name
        assert plan.certified and plan.states[-1, 0] > -0.8, name
    zero = plan_with(kind, dimension, field, 0.0)
    negative = plan_with(kind, dimension, field, ROUNDED["slightly negative"](dimension))
    np.testing.assert_allclose(negative.states, zero.states, atol=1e-6)


@all_planners
@pytest.mark.parametrize("field", ["covariance", "noise"])
@pytest.mark.parametrize(
    ("matrix", "cause"),
    [
        (-np.eye(2), "of obstacle 1 is not positive semidefinite"),
        ([[0.1, 1], [1, 0.1]], "of obstacle 1 is not positive semidefinite"),
        ([[1, 0], [0, -1e-3]], "of obstacle 1 is not positive semidefinite"),
        ([[1, 0.5], [0, 1]], "of obstacle 1 is not symmetric"),
        ([[np.nan, 0], [0, 1]], "must be finite"),
        ([[np.inf, 0], [0, 1]], "must be finite"),
    ],
)
def test_what_is_no_covariance_is_refused(kind, field, matrix, cause):
    with pytest.raises(SafelyError, match=f"{field} {cause}"):
        plan_with(kind, 2, field, matrix)


@quick_planners
@pytest.mark.parametrize("field", ["mean", "covariance", "drift", "noise"])
@pytest.mark.parametrize("size", [1e150, 1e300, 1.7e308])
def test_a_huge_belief_does_not_hide_the_obstacle_beside_it(kind, field, size):
    loaded = standing_in_the_way(2)
    beliefs = KalmanFilter(loaded).initial()
    getattr(beliefs, field)[0] = size * (np.eye(2) if field in ("covariance", "noise") else 1)
    planner = planner_for(kind, loaded)
    planner.reset()
    plan = planner.plan(loaded.robot.start, beliefs)
    assert np.isfinite(plan.controls).all() and 0 <= plan.risk_bound <= 1
    assert not plan.certified or least_distance_to_origin(plan.states) > 0.3
    planner.plan(loaded.robot.start, KalmanFilter(loaded).initial())
    assert planner.plan(loaded.robot.start, KalmanFilter(loaded).initial()).certified


def plan_with_unstable_motion(kind, growth):
    """Obstacle 1 sits on the unstable point of its motion. Its variance along y overflows."""
    loaded = standing_in_the_way(2)
    transition = np.array([np.eye(2), [[1, 0], [0, growth]]])
    loaded = replace(loaded, obstacles=replace(loaded.obstacles, transition=transition))
    beliefs = KalmanFilter(loaded).initial()
    beliefs.covariance[1, 1, 1] = 1e-4
    return kind(loaded).plan(loaded.robot.start, beliefs)


@all_planners
@pytest.mark.parametrize("growth", [1e40, -1e40, 1e200])
def test_motion_that_overflows_counts_as_danger(kind, growth):
    plan = plan_with_unstable_motion(kind, growth)
    assert not plan.certified and plan.risk_bound == 1
    assert np.isfinite(plan.controls).all() and not np.isnan(plan.relevance).any()


def test_a_set_that_overflows_is_not_offered_for_drawing():
    for kind in [*QUICK, ReferencePlanner]:
        sets = plan_with_unstable_motion(kind, 1e200).keep_outs()
        assert np.isfinite(sets.shapes[sets.exists]).all()


@pytest.mark.parametrize("between_samples", [True, False])
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("where", ["states", "mean", "covariance"])
def test_the_certifier_refuses_a_number_that_is_not_finite_at_any_step(where, bad, between_samples):
    loaded = standing_in_the_way(2)
    forecaster = LinearGaussianForecaster(loaded)
    certifier = Certifier(loaded, forecaster.modes, between_samples)
    for step in range(1, 11):
        for axis in range(2):
            forecaster.update(loaded.robot.start, KalmanFilter(loaded).initial())
            states = np.tile(loaded.robot.start, (11, 1))
            assert certifier.certify(states).status == "certified"
            array = states if where == "states" else getattr(forecaster.modes, where)[0]
            array[step, axis] = bad
            assert certifier.certify(states).status != "certified"


@all_planners
def test_inflation_does_not_empty_the_set_of_a_wide_belief(kind):
    description = world("single_integrator", [obstacle(-1.5, 0.0, 0.0, initial_covariance=16.0)])
    description["safety"]["inflation"] = [3]
    loaded = load_world(description)
    plan = kind(loaded).plan(loaded.robot.start, KalmanFilter(loaded).initial())
    centres = np.random.default_rng(0).normal([-1.5, 0.0], 4.0, (20_000, 1, 2))
    hits = (np.linalg.norm(centres - plan.states, axis=2).min(axis=1) < 0.3).sum()
    assert stats.binom.sf(hits - 1, 20_000, plan.risk_bound) > 1e-5
    assert not plan.certified or stats.binom.sf(hits - 1, 20_000, 0.01) > 1e-5


@given(
    seed=st.integers(0, 2**32), between_samples=st.booleans(), widest=st.sampled_from([1, 2, 30])
)
def test_inflation_never_lowers_the_bound_on_the_same_states(seed, between_samples, widest):
    random = np.random.default_rng(seed)
    plain = standing_in_the_way(2)
    inflation = widest ** random.uniform(0, 1, 10) * random.choice([0.2, 1.0], 10)
    inflated = replace(plain, safety=replace(plain.safety, inflation=inflation))
    forecasters = [LinearGaussianForecaster(each) for each in (plain, inflated)]
    certifiers = [Certifier(each.world, each.modes, between_samples) for each in forecasters]
    for _ in range(25):
        roots = random.normal(size=(2, 2, 2, 2)) * 10 ** random.uniform(-2, 1, (2, 2, 1, 1))
        covariance, noise = roots @ roots.mT
        means = random.uniform(-2, 2, (2, 2))
        beliefs = Beliefs(means, covariance, random.normal(size=(2, 2)), noise / 100, np.ones(2))
        controls = np.tile(random.uniform(-1, 1, 2), (10, 1))
        states = plain.robot.dynamics.roll_out(plain.robot.start, controls)[0]
        for forecaster in forecasters:
            forecaster.update(plain.robot.start, beliefs.checked(plain))
        without, with_it = (certifier.certify(states) for certifier in certifiers)
        # A far obstacle is charged a flat share, which inflation may replace by its true bound.
        assert with_it.risk_bound >= without.risk_bound - 1e-3 * plain.safety.risk
        assert without.status == "certified" or with_it.status != "certified"


def strided(array):
    return np.repeat(array, 2, axis=-1)[..., ::2]


def with_arrays(description, convert):
    """A copy with `convert` applied to each of its arrays that keeps its values under it."""
    changes = {}
    for field in fields(description):
        value = getattr(description, field.name)
        if is_dataclass(value):
            changes[field.name] = with_arrays(value, convert)
        elif isinstance(value, np.ndarray) and np.isfinite(value).all():
            changes[field.name] = convert(value) if np.array_equal(convert(value), value) else value
    return replace(description, **changes)


@cache
def world_of_whole_numbers():
    description = built_in("Dubins") | {"bounds": [[-5, 6], [-4, 7]]}
    description["robot"] |= {
        "start": [-3, 0, 0],
        "goal": [3, 1],
        "control_bounds": [[0, 1], [-2, 1]],
    }
    description["safety"]["horizon"] = 8
    description["obstacle"] = [obstacle(0, 1, [0.0625, 0.03125], 1), obstacle(2, -2, 0.0, 1)]
    return load_world(description)


@all_planners
@pytest.mark.parametrize(
    "convert",
    [np.int64, np.float32, strided, np.asfortranarray, np.ndarray.tolist],
    ids=lambda convert: convert.__name__,
)
def test_arrays_of_another_type_or_layout_give_the_same_plan(kind, convert):
    plain = world_of_whole_numbers()
    beliefs = KalmanFilter(plain).initial()
    planner = planner_for(kind, plain)
    planner.reset()
    expected = planner.plan(plain.robot.start, beliefs)
    other = kind(with_arrays(plain, convert))
    plan = other.plan(convert(plain.robot.start), with_arrays(beliefs, convert))
    assert np.abs(expected.controls).max() > 0.5
    assert np.array_equal(plan.controls, expected.controls)
    assert plan.risk_bound == expected.risk_bound
