"""What a Navigator does with tracks, uneven times and bad input."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from small_worlds import general_world, plain_world, robot_world

from safely_gym import KalmanFilter, Navigator, SafelyError, load_world

HERE = [0.0, 0.0]
GOAL = [6.0, 0.0]


def belief(command, name):
    slot = command.slots[name]
    return command.beliefs.mean[slot], command.beliefs.covariance[slot]


@pytest.mark.parametrize("interval", [0.03, 0.25, 0.33])
def test_two_exact_readings_give_the_velocity_even_when_the_second_comes_late(interval):
    navigator = Navigator("Plaza")
    navigator.observe(1, "a", [3, 3])
    navigator.step(1.9, HERE, GOAL)
    assert navigator.observe(1 + interval, "a", [3 - 0.8 * interval, 3 + 0.3 * interval])
    assert not navigator.observe(1 + interval, "a", [9, 9])
    assert not navigator.observe(1.01, "a", [9, 9])
    mean, _ = belief(navigator.step(2, HERE, GOAL), "a")
    assert mean == pytest.approx([2.2, 3.3, -0.8, 0.3])


def test_noisy_readings_are_filtered_as_by_the_worlds_filter():
    world = load_world("TurtleBot")
    kalman = KalmanFilter(world)
    beliefs = kalman.initial()
    navigator = Navigator(world)
    navigator.observe(0, 1, world.obstacles.start[1], covariance=0)
    for step, position in enumerate([[1.3, 1.7], None, None, [1.1, 1.6], None], 1):
        beliefs = kalman.predict(beliefs)
        if position:
            beliefs = kalman.update(beliefs, 1, position)
            navigator.observe(step * world.dt, 1, position)
    mean, covariance = belief(navigator.step(5 * world.dt, world.robot.start), 1)
    assert mean == pytest.approx(beliefs.mean[1])
    assert covariance == pytest.approx(beliefs.covariance[1])


def test_a_stranger_gets_the_most_noise_and_no_drift_unless_it_is_told():
    world = load_world("TurtleBot")
    navigator = Navigator(world)
    navigator.observe(0, "stranger", [0, 0])
    navigator.observe(0, "told", [0, 1], drift=[0.1, 0], noise=0.4)
    command = navigator.step(2, world.robot.start)
    mean, covariance = belief(command, "stranger")
    assert mean == pytest.approx([0, 0])
    assert covariance == pytest.approx(world.sensor.noise + 0.5 * world.obstacles.noise[2])
    mean, covariance = belief(command, "told")
    assert mean == pytest.approx([0.2, 1])
    assert covariance == pytest.approx(world.sensor.noise + 0.2 * np.eye(2))

    crowd = Navigator("Crowd")
    crowd.observe(0, "a", [1, 1])
    noise = crowd.step(0, crowd.world.robot.start).beliefs.noise[0]
    assert noise == pytest.approx(crowd.world.crowd.noise_levels.max() * np.eye(2))


def test_a_pedestrian_is_announced_with_a_velocity_or_else_has_a_wide_one():
    navigator = Navigator("Pedestrians")
    navigator.observe(0, "told", [5, 5], velocity=[1, 0])
    navigator.observe(0, "untold", [5, 2])
    command = navigator.step(1e-9, navigator.world.robot.start)
    assert np.diag(belief(command, "told")[1]) == pytest.approx([0.0025, 0.0025, 0.09, 0.09])
    assert np.diag(belief(command, "untold")[1]) == pytest.approx([0.0025, 0.0025, 1.09, 1.09])
    mean, _ = belief(navigator.step(0.5, navigator.world.robot.start), "told")
    assert mean == pytest.approx([5.5, 5, 1, 0])


def test_a_track_gets_a_slot_that_moves_as_it_does():
    world = general_world()
    world["obstacle"][1]["transition"] = np.eye(4).tolist()
    navigator = Navigator(world)
    for name in "abc":
        navigator.observe(0, name, [3, 3], covariance=0.1, velocity=[1, 0], like=1)
    command = navigator.step(0, [-4, 0])
    forecast = command.plan.forecast()
    assert (forecast.mean[list(command.slots.values()), -1, 0] < 3.2).all()


@pytest.mark.parametrize("planner", ["safely-plus", "safely"])
@pytest.mark.parametrize("radius", [0.3, 1.5])
def test_each_track_is_passed_at_its_own_radius(planner, radius):
    world = plain_world({"start": [0, 0]}, robot={"control_bounds": [[-1, 1], [-1, 1]]})
    navigator = Navigator(world, planner)
    navigator.observe(0, "post", [0, 0.05], radius, covariance=0)
    states = navigator.step(0, [-4, 0]).plan.states
    assert radius <= np.linalg.norm(states - [0, 0.05], axis=1).min() < radius + 0.5
    assert navigator.world.obstacles.radius.tolist() == [0.25]


def test_more_tracks_than_slots_are_all_planned_for():
    navigator = Navigator(load_world("Plaza", obstacles=2, sensors=2))
    navigator.set_walls([[-5, 1.5, 9, 1.5]])
    for index in range(9):
        navigator.observe(0, ("far", index), [-20, 3 * index])
    free = navigator.step(0, HERE, GOAL)
    navigator.observe(0, "near", [1.5, 0])
    for index in range(9):
        navigator.observe(0, ("later", index), [-25, 3 * index])
    command = navigator.step(0, HERE, GOAL)
    assert command.beliefs.present.sum() == 19
    assert free.slots.items() <= command.slots.items()
    assert "near" in command.watch
    assert command.control[0] < free.control[0] - 0.1
    assert command.plan.route is not None  # the larger planner has the walls too


def test_a_forgotten_name_starts_afresh_and_an_unknown_one_is_passed_by():
    navigator = Navigator("Plaza")
    navigator.observe(0, "a", [2, 2])
    navigator.observe(0.25, "a", [2.2, 2])
    before = navigator.step(0.25, HERE, GOAL).slots["a"]
    assert navigator.forget("a") and not navigator.forget("a")
    navigator.observe(0.5, "a", [3, 3])
    command = navigator.step(0.5, HERE, GOAL)
    assert belief(command, "a")[0] == pytest.approx([3, 3, 0, 0])
    assert not command.beliefs.present[before]


def test_a_stamp_from_the_future_does_not_shut_out_later_measurements():
    navigator = Navigator("Plaza")
    navigator.observe(0, "a", [2, 2])
    navigator.observe(1e9, "a", [2, 2])
    navigator.step(0.25, HERE, GOAL)
    assert navigator.observe(0.5, "a", [2.1, 2])
    assert belief(navigator.step(0.5, HERE, GOAL), "a")[0][:2] == pytest.approx([2.1, 2])


def test_time_may_run_backwards_only_after_a_reset():
    navigator = Navigator("Plaza")
    navigator.observe(5, "a", [2, 2])
    navigator.step(5, HERE, GOAL)
    with pytest.raises(SafelyError, match="call reset"):
        navigator.step(4, HERE, GOAL)
    navigator.reset()
    assert navigator.step(4, HERE, GOAL).watch == navigator.names == []


def test_the_commands_under_way_are_those_sent_at_their_times():
    navigator = Navigator(robot_world("single_integrator", dt=0.2, delay=0.4))
    goals = [[3, 0], [0, 3], [-3, 0], [0, -3], [3, 3]]
    sent = [navigator.step(0.1 * i, HERE, goal).control for i, goal in enumerate(goals)]
    state = navigator.step(0.5, HERE).plan.states[0]
    assert state[2:] == pytest.approx([*sent[1], *sent[3]])


def test_a_control_that_will_be_held_for_longer_leads_to_where_the_plan_is_by_then():
    navigator = Navigator("Plaza")
    near = [0.35, 0.0]
    navigator.step(0, HERE, near)
    hiccup = navigator.step(0.75, HERE, near)
    assert hiccup.control.tolist() == hiccup.plan.controls[0].tolist()
    slow = navigator.step(1.5, HERE, near)
    assert 0.75 * slow.control == pytest.approx(slow.plan.states[3])
    assert slow.control[0] < slow.plan.controls[0, 0] - 0.1


def test_a_belief_that_overflows_ends_its_track():
    navigator = Navigator(plain_world({"start": [3, 3], "transition": [[2, 0], [0, 2]]}))
    navigator.observe(0, "gone", [3, 3])
    navigator.observe(0, "back", [3, 3])
    assert navigator.observe(1e4, "back", [2, 2])
    command = navigator.step(1e4, [-4, 0])
    assert navigator.names == ["back"]
    assert belief(command, "back")[0] == pytest.approx([2, 2])


@pytest.mark.parametrize("period", [0.03, 0.4])
def test_it_gets_round_a_walker_at_any_rate(period):
    navigator = Navigator("Plaza")
    position = np.zeros(2)
    for time in np.arange(0, 12, period):
        walker = np.array([5 - 0.7 * time, 0.1])
        assert math.dist(position, walker) > 0.8
        navigator.observe(time, "walker", walker)
        position += period * navigator.step(time, position, GOAL).control
        if math.dist(position, GOAL) < 0.3:
            return
    pytest.fail(f"It got no farther than {position}.")


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Navigator("Plaza", "safely-pluss"), "Did you mean 'safely-plus'"),
        (lambda: Navigator("Plaza", "ppo"), "unknown planner"),
        (lambda: Navigator("Plaza", rutes=1), "Did you mean 'routes'"),
        (lambda: Navigator("Plaza").set_walls([[0, 1, 2]]), "n × 4"),
        (lambda: Navigator(plain_world()).observe(0, "a", HERE), "no model of how 'a' moves"),
        (lambda: Navigator(general_world()).observe(0, "a", HERE), "covariance is needed"),
    ],
)
def test_what_cannot_work_is_refused(build, message):
    with pytest.raises(SafelyError, match=message):
        build()


times = st.floats(-1, 4) | st.sampled_from([0.0, 0.25, 0.5, 1e-12, 1e6, 1e12, -1e12])
names = st.sampled_from([0, 1, 7, "a", "b", None, (1, 2)])
points = st.tuples(st.floats(-6, 6), st.floats(-6, 6)) | st.just((1e12, -1e12))
spreads = st.sampled_from([None, 0, 1e-30, 0.01, 1e12, [[1, 1], [1, 1]]])
good_calls = st.one_of(
    st.tuples(st.just("observe"), times, names, points, st.none() | st.floats(0.01, 3), spreads),
    st.tuples(st.just("forget"), names),
    st.tuples(st.just("step"), times, st.just(HERE), st.just(GOAL)),
)
bad_points = st.sampled_from([[math.nan, 0], [0, math.inf], [1], [1, 2, 3], [[1, 2], [3]], "ab"])
bad_times = st.sampled_from([math.nan, math.inf, None, "now"])
bad_calls = st.one_of(
    st.tuples(st.just("observe"), bad_times, names, points),
    st.tuples(st.just("observe"), times, st.sampled_from([[], math.nan]), points),
    st.tuples(st.just("observe"), times, names, bad_points),
    st.tuples(st.just("observe"), times, names, points, st.sampled_from([0, -1, math.nan])),
    st.tuples(st.just("observe"), times, names, points, st.just(2), st.sampled_from([-1, [1] * 3])),
    st.tuples(st.just("forget"), st.just({})),
    st.tuples(st.just("step"), bad_times, st.just(HERE)),
    st.tuples(st.just("step"), times, bad_points),
    st.tuples(st.just("step"), times, st.just(HERE), bad_points),
)


@settings(max_examples=120, deadline=None, derandomize=True)
@given(st.lists(st.tuples(good_calls, bad_calls), min_size=5, max_size=20))
def test_calls_that_are_refused_or_ignored_change_nothing(calls):
    world = load_world("Plaza", obstacles=2, sensors=2)
    abused = Navigator(world)
    spared = Navigator(world)
    latest = -math.inf
    for (method, *arguments), (bad_method, *bad_arguments) in calls:
        with pytest.raises(SafelyError):
            getattr(abused, bad_method)(*bad_arguments)
        if method != "step":
            if getattr(abused, method)(*arguments):
                assert getattr(spared, method)(*arguments)
        elif arguments[0] < latest - 1e-3:
            with pytest.raises(SafelyError, match="before the last step"):
                abused.step(*arguments)
        elif arguments[0] >= latest:
            latest = arguments[0]
            command = abused.step(*arguments)
            expected = spared.step(*arguments)
            assert np.linalg.norm(command.control) <= 1 + 1e-6
            assert command.control.tolist() == expected.control.tolist()
            assert command.watch == expected.watch
            assert len(command.watch) <= 2 and set(command.watch) <= set(abused.names)
            assert command.beliefs.present.sum() == len(abused.names)
        assert abused.names == spared.names
