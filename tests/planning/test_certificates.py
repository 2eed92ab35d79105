"""What `certified` and `risk_bound` promise, against simulation of the obstacles' own law."""

import numpy as np
import pytest
from hard_cases import obstacle, world
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import safely_gym
from safely_gym import KalmanFilter, SafelyPlanner, SafelyPlusPlanner, load_world
from safely_gym.planning.constraints import ellipsoids
from safely_gym.planning.presets.bsp import BspPlanner
from safely_gym.planning.presets.reference import ReferencePlanner

SKEWED = [[0.05, 0.045], [0.045, 0.05]]
SINGULAR = [[0.04, -0.04], [-0.04, 0.04]]
WALKER = {
    "transition": np.eye(4) + 0.25 * np.eye(4, k=2),
    "noise_input": np.vstack([np.eye(2) / 32, np.eye(2) / 4]),
    "initial_covariance": [0.002, 0.002, 0.001, 0.001],
}
FIELDS = {
    "round": [obstacle(-1.0, 0.2, 0.03), obstacle(0.5, -1.0, 0.02, drift=[-0.2, 0.1])],
    "skewed": [obstacle(-1.0, 0.2, SKEWED), obstacle(0.0, -1.5, SKEWED)],
    "singular": [obstacle(-1.0, 0.2, SINGULAR), obstacle(0.5, 1.0, [0.05, 0.0])],
    "unknown start": [obstacle(-0.5, 0.5, 0.0, initial_covariance=SKEWED)],
    "diffuse": [obstacle(-1.0, 0.0, 0.1, initial_covariance=900.0)],
    "corridor": [obstacle(x, y, 0.01) for x in (-2.0, -1.0, 0.0, 1.0) for y in (-0.75, 0.75)],
    "wide": [obstacle(1.5, 0.0, 0.0, initial_covariance=1.0)],  # under α at any one point
    "walker": [obstacle(0.0, 0.5, 0.002, **WALKER)],
}


def collision_rate(loaded, states, between_samples, draws=40_000):
    random, o, d = np.random.default_rng(0), loaded.obstacles, loaded.dimension
    hit = np.zeros(draws, dtype=bool)
    for i in range(len(o)):
        x = random.multivariate_normal(o.start[i], o.initial_covariance[i], draws)
        for before, after in zip(states[:-1, :d], states[1:, :d], strict=True):
            start = x[:, :d] - before
            w = random.multivariate_normal(o.drift[i], o.noise[i], draws)
            x = x @ o.transition[i].T + w @ o.noise_input[i].T
            change = x[:, :d] - after - start
            share = np.clip(-(start * change).sum(1) / ((change**2).sum(1) + 1e-300), 0, 1)
            nearest = start + (share[:, None] if between_samples else 1) * change
            hit |= np.linalg.norm(nearest, axis=1) <= o.radius[i]
    return hit.mean()


def first_plan(kind, obstacles, risk, model="double_integrator", **options):
    description = world(model, obstacles)
    for entry in description["obstacle"]:
        entry["start"] += [-0.1, -0.05] if "transition" in entry else []
    loaded = load_world(description, risk=risk)
    planner, beliefs = kind(loaded, **options), KalmanFilter(loaded).initial()
    for _ in range(4):  # let it press against the keep-out sets
        plan = planner.plan(loaded.robot.start, beliefs)
    return loaded, plan


@pytest.mark.parametrize("field", FIELDS)
@pytest.mark.parametrize("kind", [SafelyPlanner, SafelyPlusPlanner])
def test_a_certified_plan_collides_less_often_than_the_risk(kind, field):
    loaded, plan = first_plan(kind, FIELDS[field], risk=0.05)
    assert plan.certified and plan.risk_bound <= 0.05
    assert plan.states[-1, 0] > -2.0, "a plan that stays put would prove nothing"
    rate = collision_rate(loaded, plan.states, between_samples=True)
    assert rate <= plan.risk_bound + 3 * np.sqrt(plan.risk_bound / 40_000)


@pytest.mark.parametrize("kind", [SafelyPlanner, SafelyPlusPlanner])
def test_the_certificate_in_three_dimensions(kind):
    cube = load_world("Cube", risk=0.2)
    plan = kind(cube).plan(cube.robot.start, KalmanFilter(cube).initial())
    assert plan.certified
    assert collision_rate(cube, plan.states, True) <= plan.risk_bound


def test_the_bound_of_plus_is_within_a_small_factor_of_the_truth():
    loaded, plan = first_plan(SafelyPlusPlanner, FIELDS["round"], risk=0.2)
    assert plan.risk_bound / 8 < collision_rate(loaded, plan.states, True) < plan.risk_bound


@given(
    x=st.floats(-2.7, -1.5),
    y=st.floats(-0.6, 0.6),
    factor=st.tuples(*[st.floats(-0.3, 0.3)] * 3),
    drift=st.floats(-1.5, 0.5),
    spread=st.floats(0, 0.2),
)
def test_the_bound_of_plus_holds_for_uncertified_plans_too(x, y, factor, drift, spread):
    root = np.array([[factor[0], 0], factor[1:]])
    near = obstacle(x, y, root @ root.T, drift=[drift, 0.0], initial_covariance=spread)
    loaded, plan = first_plan(SafelyPlusPlanner, [near], risk=0.05)
    hits = round(3000 * collision_rate(loaded, plan.states, True, draws=3000))
    assert stats.binom.sf(hits - 1, 3000, plan.risk_bound) > 1e-5
    assert plan.certified == (plan.risk_bound <= 0.05)


@pytest.mark.parametrize("kind", [SafelyPlanner, SafelyPlusPlanner])
def test_a_plan_that_must_leave_the_bounds_is_not_certified(kind):
    loaded = load_world(world("double_integrator", []))
    plan = kind(loaded).plan([3.5, 0.0, 3.0, 0.0], KalmanFilter(loaded).initial())
    assert not plan.certified
    assert plan.controls[0, 0] == pytest.approx(-0.5)


def test_far_obstacles_do_not_fatten_the_near_ones():
    far = [obstacle(30.0 + i % 40, 30.0 + i // 40, 0.05) for i in range(1000)]
    alone, among = (
        first_plan(SafelyPlusPlanner, FIELDS["round"] + more, risk=0.01)[1] for more in ([], far)
    )
    assert among.certified
    assert among.cost == pytest.approx(alone.cost, rel=1e-6)
    assert first_plan(SafelyPlusPlanner, FIELDS["round"] + far, 0.01, pool_risk=False)[1].cost > (
        1.02 * alone.cost
    )


@pytest.mark.parametrize("kind", [SafelyPlanner, SafelyPlusPlanner, BspPlanner, ReferencePlanner])
def test_a_fast_obstacle_cannot_slip_between_the_samples(kind):
    bullet = obstacle(-3.0, 1.5, 0.0, radius=0.2, drift=[0.0, -12.0])  # crosses the start at once
    loaded, plan = first_plan(kind, [bullet], risk=0.01)
    assert collision_rate(loaded, plan.states, between_samples=False, draws=1) == 0
    assert collision_rate(loaded, plan.states, between_samples=True, draws=1) == 1
    assert not plan.certified
    if kind is not SafelyPlusPlanner:
        assert first_plan(kind, [bullet], risk=0.01, between_samples=False)[1].certified


@pytest.mark.parametrize("field", FIELDS)
def test_the_papers_weaker_certificate_holds_at_the_samples(field):
    loaded, plan = first_plan(SafelyPlanner, FIELDS[field], risk=0.05, between_samples=False)
    assert plan.certified and plan.states[-1, 0] > -2.0
    hits = round(10_000 * collision_rate(loaded, plan.states, between_samples=False, draws=10_000))
    assert stats.binom.sf(hits - 1, 10_000, plan.risk_bound) > 1e-3


def test_without_the_papers_split_of_the_risk_a_plan_is_too_risky_and_is_refused(monkeypatch):
    monkeypatch.setattr(ellipsoids, "risk_per_constraint", lambda world: world.safety.risk)
    loaded, plan = first_plan(SafelyPlanner, FIELDS["wide"], risk=0.05)
    assert collision_rate(loaded, plan.states, between_samples=True, draws=10_000) > 0.06
    assert not plan.certified


def test_inflation_widens_the_sets():
    description = world("double_integrator", FIELDS["round"])
    radii = []
    for inflation in (1.0, 2.0):
        description["safety"]["inflation"] = [inflation]
        loaded = safely_gym.load_world(description)
        plan = SafelyPlusPlanner(loaded).plan(loaded.robot.start, KalmanFilter(loaded).initial())
        radii.append(np.sqrt(plan.keep_outs().shapes[:, 0, 0, 0]) - 0.3)
    assert radii[1] == pytest.approx(2 * radii[0])
