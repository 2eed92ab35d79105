"""Each value of `plan.status`, in a situation that calls for it."""

import pytest
from hard_cases import obstacle, world

from safely_gym import KalmanFilter, SafelyPlanner, SafelyPlusPlanner, load_world
from safely_gym.planning.plan import Plan
from safely_gym.planning.presets.bsp import BspPlanner

planners = pytest.mark.parametrize("kind", [SafelyPlanner, SafelyPlusPlanner, BspPlanner])
# It runs over a robot that stays put, and there is time to get out of its way.
CHARGING = obstacle(1.0, 0.05, 1e-4, radius=0.8, drift=[-1.0, 0.0])


def first_plan(kind, description, state=None, **options):
    loaded = load_world(description)
    start = loaded.robot.start if state is None else state
    plan = kind(loaded, **options).plan(start, KalmanFilter(loaded).initial())
    assert plan.certified == (plan.status == "certified")
    assert plan.certified == (plan.risk_bound <= loaded.safety.risk)
    return plan


@planners
def test_certified(kind):
    assert first_plan(kind, world("dubins", [obstacle(0.0, 2.0)])).status == "certified"


@planners
def test_not_found_when_nothing_can_get_out_of_the_way(kind):
    steamroller = obstacle(1.0, 0.0, 0.0, radius=3.5, drift=[-3.0, 0.0])
    assert first_plan(kind, world("single_integrator", [steamroller])).status == "not_found"


@pytest.mark.parametrize(
    ("kind", "options"),
    [(SafelyPlanner, {"max_iterations": 1}), (SafelyPlusPlanner, {"time_limit": 1e-9})],
)
def test_a_start_in_contact_is_not_blamed_on_work_or_time(kind, options):
    description = world("dubins", [obstacle(0.0, 0.1)])
    assert first_plan(kind, description, [0.0, 0.0, 0.0], **options).status == "not_found"


def test_out_of_work_where_more_work_finds_a_plan():
    description = world("dubins", [CHARGING], heading=0.5)
    assert first_plan(SafelyPlanner, description, max_iterations=1).status == "out_of_work"
    assert first_plan(SafelyPlanner, description, max_iterations=200, max_work=1e6).certified


def test_out_of_time_where_more_time_finds_a_plan():
    description = world("dubins", [CHARGING])
    assert first_plan(SafelyPlusPlanner, description, time_limit=1e-9).status == "out_of_time"
    assert first_plan(SafelyPlusPlanner, description, time_limit=1e3).certified


@planners
def test_out_of_bounds(kind):
    plan = first_plan(kind, world("double_integrator", []), [3.5, 0.0, 3.0, 0.0])
    assert plan.status == "out_of_bounds"


@planners
def test_hits_wall(kind):
    description = world("double_integrator", []) | {"wall": [{"points": [[0, -2], [0, 2]]}]}
    assert first_plan(kind, description, [-0.3, 0.0, 1.0, 0.0]).status == "hits_wall"


def test_cannot_stop_when_the_bounds_come_soon_after_the_horizon():
    """At 5 m/s it covers 19 m in the horizon while braking, and needs 25 m to stop."""
    description = world("double_integrator", [], goal=(19.0, 0.0))
    description["bounds"][0] = [-4.0, 20.0]
    loaded = load_world(description)
    plan = SafelyPlusPlanner(loaded).plan([-3.0, 0.0, 5.0, 0.0], KalmanFilter(loaded).initial())
    assert (plan.status, plan.certified, plan.risk_bound) == ("cannot_stop", False, 0.0)


@planners
def test_no_route_and_its_wait_is_certified(kind):
    loaded = load_world(world("double_integrator", []) | {"wall": [{"points": [[0, -4], [0, 4]]}]})
    plan = kind(loaded).plan(loaded.robot.start, KalmanFilter(loaded).initial())
    assert plan.status == "no_route" and plan.certified


@pytest.mark.parametrize(("certified", "status"), [(True, "certified"), (False, "not_found")])
def test_a_plan_built_without_a_status_takes_it_from_certified(certified, status):
    assert Plan(None, None, None, None, certified, 0.0, 0.0, None).status == status
