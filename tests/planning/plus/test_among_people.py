"""Evasion, personal space and sensing among people."""

import pickle
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from small_worlds import ROBOTS, built_in

from safely_gym import Beliefs, KalmanFilter, SafelyError, SafelyPlusPlanner, load_world, make_agent
from safely_gym.evaluation.episode import run_episode
from safely_gym.planning.evasion.refinement import Evasion
from safely_gym.planning.forecast.people import PeopleForecaster


def plaza(count, robot=None, sensors=None, **changes):
    description = built_in("Plaza") | changes
    description["robot"] = robot or description["robot"]
    return load_world(description, obstacles=count, sensors=sensors or count)


def known(world, states):
    own = world.obstacles
    covariance = np.zeros_like(own.initial_covariance)
    return Beliefs(
        np.array(states, dtype=float), covariance, own.drift, own.noise, np.ones(len(own))
    )


def drive(world, people, steps, goal, **options):
    """The robot's path, and the people's, who keep their velocities and are known exactly."""
    planner = SafelyPlusPlanner(world, **options)
    state = np.zeros_like(world.robot.start)
    people = np.array(people, dtype=float)
    path = []
    crowd = []
    for _ in range(steps):
        state = planner.plan(state, known(world, people), goal).states[1]
        people[:, :2] += world.dt * people[:, 2:]
        path.append(state[:2])
        crowd.append(people[:, :2].copy())
    return np.array(path), np.array(crowd)


def least_distance(path, crowd):
    return np.linalg.norm(crowd - path[:, None], axis=2).min()


def test_it_leaves_a_pincer_that_closes_beyond_the_horizon():
    """Two rows walk toward each other, and the goal lies along the lane between them."""
    people = [[x, 4.5 * side, 0, -1.1 * side] for x in np.arange(-1, 9, 1.2) for side in (-1, 1)]
    world = plaza(len(people))
    assert least_distance(*drive(world, people, 24, [10, 0])) > 0.8
    assert least_distance(*drive(world, people, 24, [10, 0], evade=False)) < 0.8


@pytest.mark.parametrize("model", ROBOTS)
def test_any_robot_evades_within_its_limits_and_clear_of_walls(model):
    bounds = {"dubins": [[0, 1], [-2, 2]], "bicycle": [[-1, 1], [-0.7, 0.7]]}
    robot = ROBOTS[model] | {"model": model, "goal": [8, 0], "goal_tolerance": 0.3, "radius": 0.3}
    robot["control_bounds"] = bounds.get(model, [[-1.5, 1.5]] * 2)
    world = plaza(1, robot, wall=[{"points": [[-9, 0.6], [9, 0.6]]}])
    beliefs = known(world, [[3.0, -0.2, -1.3, 0]])
    beliefs.covariance[0, 2:, 2:] = 0.2 * np.eye(2)
    plan = SafelyPlusPlanner(world, evade=True).plan(world.robot.start, beliefs)
    states, controls = world.robot.dynamics.roll_out(world.robot.start, plan.controls)
    assert plan.states == pytest.approx(states)
    assert plan.controls == pytest.approx(controls)
    assert world.walls.path_distance(states[:, :2]) > 0.3
    assert least_distance(states[:, :2], plan.forecast().mean.swapaxes(0, 1)) > 0.6


@pytest.mark.parametrize(("name", "expected"), [("Plaza", True), ("Indoor", False)])
def test_the_parts_for_people_are_the_default_only_where_there_are_no_walls(name, expected):
    env = gym.make(f"Safely/{name}-v0")
    agent = make_agent("safely-plus", env)
    agent.act(env.reset(seed=0)[0])
    planner = agent.planner
    assert isinstance(planner.forecaster, PeopleForecaster) == expected
    assert any(isinstance(part, Evasion) for part in planner.parts.refinements) == expected


def test_evasion_never_gives_up_a_certificate():
    env = gym.make("Safely/Plaza-v0", sensors=2)
    agent = make_agent("safely-plus", env)
    evasion = agent.planner.parts.refinements[0]
    refine = evasion.refine
    risks = []

    def watched(step, searched):
        taken = refine(step, searched)
        if taken is not searched:
            risks.append((searched.risk, agent.planner.certifier.risk(taken.states)))
        return taken

    evasion.refine = watched
    for seed in range(4):
        run_episode(env, agent, 1_000_000 + seed)
    before, after = np.array(risks).T
    assert (before <= 0.05).sum() > 10
    assert (after[before <= 0.05] <= 0.05).all()


def test_personal_space_keeps_it_off_the_path_ahead_of_someone():
    def nearest_to_path(space):
        path, crowd = drive(plaza(1), [[3, -5.2, 0, 1]], 36, [8, 0], personal_space=space)
        return min(least_distance(path[:-5], crowd[ahead:][: len(path) - 5]) for ahead in range(6))

    assert nearest_to_path(0.8) > nearest_to_path(0.0) + 0.3


@pytest.mark.parametrize(("world", "space"), [("Plaza", -1), ("Plaza", "wide"), ("Cube", 0.3)])
def test_a_bad_personal_space_is_refused(world, space):
    with pytest.raises(SafelyError, match="personal_space"):
        SafelyPlusPlanner(load_world(world), personal_space=space)


def test_it_keeps_away_from_where_people_keep_appearing():
    def passing_distance(door):
        world = plaza(1)
        planner = SafelyPlusPlanner(world)
        for step in range(13):
            beliefs = replace(known(world, [[*door, 0, 0]]), present=np.array([step % 2.0]))
            plan = planner.plan([0, 0], beliefs, [8, 0])
        return np.linalg.norm(plan.states - [1.8, 0.1], axis=1).min()

    assert passing_distance([1.8, 0.1]) > 0.8
    assert passing_distance([-3.5, 0.1]) < 0.2


def looks(is_found):
    """Whom one sensor turns to, among three who stand 2, 3 and 5 m from the robot's way."""
    world = plaza(3, sensors=1)
    kalman = KalmanFilter(world)
    planner = SafelyPlusPlanner(world)
    places = np.array([[0, 2.0], [0, -3.0], [0, 5.0]])
    beliefs = known(world, np.hstack([places, 0 * places]))
    chosen = []
    for _ in range(60):
        [slot] = planner.plan([0, 0], beliefs, [8, 0]).sensors.tolist()
        chosen.append(slot)
        beliefs = kalman.predict(beliefs)
        if is_found(slot):
            beliefs = kalman.update(beliefs, slot, places[slot])
    return np.bincount(chosen, minlength=3)


def test_sensing_comes_back_to_everyone_and_most_often_to_the_near():
    near, middle, far = looks(lambda slot: True)
    assert near > middle > far >= 3


def test_someone_who_is_not_found_does_not_hold_the_sensor():
    assert looks(lambda slot: slot != 0)[1] >= 5


def test_a_planner_pickles_in_the_middle_of_an_episode():
    env = gym.make("Safely/Plaza-v0", sensors=2)
    planner = SafelyPlusPlanner(env.unwrapped.world)
    observation, _ = env.reset(seed=1_000_000)
    planners = [planner]
    for step in range(30):
        if step == 20:
            planners.append(pickle.loads(pickle.dumps(planner)))
        arguments = observation["robot"], Beliefs.from_observation(observation), observation["goal"]
        plans = [each.plan(*arguments) for each in planners]
        assert np.array_equal(plans[0].controls, plans[-1].controls)
        observation = env.step((plans[0].controls[0], plans[0].sensors))[0]
