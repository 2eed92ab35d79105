"""Any robot gets to its goal, round walls and what stands, and never outruns its brakes."""

import math
from dataclasses import replace

import casadi
import gymnasium as gym
import numpy as np
import pytest
import shapely
from random_tasks import task

import safely_gym
from safely_gym import KalmanFilter, SafelyPlanner, SafelyPlusPlanner, load_world
from safely_gym.envs.single import SafelyEnv
from safely_gym.evaluation.episode import run_episode

DIFFERENTIAL = {"model": "dubins", "start": [0, 0, 0], "control_bounds": [[0, 0.5], [-1.5, 1.5]]}
CAR = {
    "model": "bicycle",
    "wheelbase": 0.5,
    "start": [0, 0, 0],
    "control_bounds": [[0, 0.5], [-0.5, 0.5]],
}
POINT = {"model": "single_integrator", "start": [-3, 0], "control_bounds": [[-1, 1]] * 2}
MASS = {"model": "double_integrator", "start": [-18, 0, 0, 0], "control_bounds": [[-0.5, 0.5]] * 2}
WHEELS = {
    "model": "differential_drive",
    "start": [-3, 0, 0],
    "radius": 0.2,
    "max_speed": 1.0,
    "max_turn_rate": 2.0,
    "control_bounds": [[-1, 1], [-3, 3]],
}


def room(robot, goal, half=5, dt=0.1, walls=(), balls=(), max_steps=600, **safety):
    return {
        "dt": dt,
        "max_steps": max_steps,
        "bounds": [[-half, half]] * 2,
        "robot": robot | {"goal": goal},
        "sensor": {"noise": 0.01},
        "safety": safety,
        "wall": [{"points": points} for points in walls],
        "obstacle": [{"start": [x, y], "radius": radius} for x, y, radius in balls],
    }


def row_of_balls(x, low, high, radius=0.25):
    count = math.ceil((high - low - 2 * radius) / (1.6 * radius)) + 1
    return [(x, y, radius) for y in np.linspace(low + radius, high - radius, count)]


def hall_with_a_door(half, as_balls):
    if as_balls:
        balls = row_of_balls(0, -half - 0.3, 2.55) + row_of_balls(0, 3.45, half + 0.3)
        return room(POINT, [3, 0], half, 0.2, balls=balls)
    return room(POINT, [3, 0], half, 0.2, [[[0, -half], [0, 2.55]], [[0, 3.45], [0, half]]])


def bounded(robot, *control_bounds, **more):
    return robot | {"control_bounds": list(control_bounds)} | more


BEHIND = {
    "slow turns": room(bounded(DIFFERENTIAL, [0, 0.5], [-1, 1]), [-3, 0.5], dt=0.05),
    "car": room(CAR, [-3, 0]),
    "car with a long horizon": room(CAR, [-3, 0], horizon=150),
    "car that reverses, goal beside": room(bounded(CAR, [-0.3, 0.5], [-0.5, 0.5]), [0, 0.6]),
    "fixed speed": room(bounded(DIFFERENTIAL, [0.5, 0.5], [-1, 1]), [-3, 0]),
    "differential drive": room(WHEELS | {"min_speed": 0.0}, [-4.5, 0]),
}
ROUND = {
    "balls ahead": room(DIFFERENTIAL, [3, 0], balls=row_of_balls(0.5, -1.5, 1.5)),
    "wall ahead": room(DIFFERENTIAL, [3, 0], walls=[[[0.5, -1.5], [0.5, 1.5]]]),
    "long run at balls": room(MASS, [18, 0], 20, 0.25, balls=row_of_balls(5, -4, 4)),
    "long run at a wall": room(MASS, [18, 0], 20, 0.25, [[[5, -4], [5, 4]]]),
    "short horizon": room(
        bounded(MASS, [-1, 1], [-1, 1], start=[-2, 0, 0, 0], speed_limit=0.7),
        [2, 0],
        dt=0.02,
        balls=[(0, 0.05, 0.5)],
    ),
    "door among balls": hall_with_a_door(30, as_balls=True),
    "door in a vast hall": hall_with_a_door(2000, as_balls=False),
}
OFFICE = [[[0, -5], [0, 1]], [[0, 2], [0, 5]], [[0, -1], [2, -1], [2, 3]]]


def episode(agent, description, **options):
    env = SafelyEnv(world=description)
    return run_episode(env, safely_gym.make_agent(agent, env, **options), 0)


@pytest.mark.parametrize("case", BEHIND)
@pytest.mark.parametrize("agent", ["safely", "safely-plus"])
def test_a_goal_behind_in_an_empty_room(agent, case):
    assert episode(agent, BEHIND[case]).outcome == "goal"


@pytest.mark.parametrize("case", ROUND)
def test_it_goes_round_and_every_plan_is_certified(case):
    found = episode("safely-plus", ROUND[case])
    assert (found.outcome, found.uncertified_steps) == ("goal", 0)


@pytest.mark.parametrize("seed", range(1_000_000, 1_000_036))
def test_generated_tasks(seed):
    assert episode("safely-plus", task(seed).world).outcome == "goal"


@pytest.mark.parametrize("seed", [1_010_341, 1_010_484])
def test_it_moves_on_where_a_whole_step_of_the_solver_would_end_behind_a_wall(seed):
    assert episode("safely-plus", task(seed).world).outcome == "goal"


@pytest.mark.parametrize("agent", ["safely", "safely-plus", "bsp", "orca", "mppi"])
def test_every_planner_follows_the_route_and_keeps_the_margin(agent):
    found = episode(agent, room(WHEELS, [3, 0], walls=OFFICE, margin=0.1))
    assert found.outcome == "goal"
    assert shapely.LineString(found.path).distance(shapely.MultiLineString(OFFICE)) > 0.29


def test_the_reference_planner_follows_the_route_too():
    description = room(POINT | {"radius": 0.2}, [3, 0], dt=0.5, walls=OFFICE, horizon=6)
    assert episode("safely-reference", description).outcome == "goal"


def drive(planner, state, goal, steps):
    """Plan and move until the goal, which may be a function of the step, is reached."""
    world, beliefs = planner.world, KalmanFilter(planner.world).initial()
    for step in range(steps):
        now = goal(step) if callable(goal) else goal
        if math.dist(state[:2], now) <= world.robot.goal_tolerance:
            return state
        state = world.robot.dynamics.step(state, planner.plan(state, beliefs, now).controls[0])
    pytest.fail(f"it is at {state} after {steps} steps")


@pytest.mark.parametrize("kind", [SafelyPlanner, SafelyPlusPlanner])
@pytest.mark.parametrize("horizon", [20, 60])
@pytest.mark.parametrize("robot", [DIFFERENTIAL, CAR], ids=["differential", "car"])
def test_a_goal_that_jumps(kind, robot, horizon):
    planner = kind(load_world(room(robot, [3, 0], horizon=horizon)))
    state = drive(planner, planner.world.robot.start, [3, 0], 100)
    drive(planner, state, [-3, 0], 260)


def test_a_goal_that_moves_behind_a_wall():
    planner = SafelyPlusPlanner(load_world(room(WHEELS, [3, 0], walls=OFFICE)))
    drive(planner, planner.world.robot.start, lambda step: [3, 4 - 0.03 * step], 250)


@pytest.mark.parametrize("as_balls", [False, True])
@pytest.mark.parametrize(
    "robot", [MASS | {"start": [-3, 0, 1.0, 0]}, WHEELS], ids=["mass", "wheels"]
)
def test_with_no_way_it_says_so_at_once_and_waits(robot, as_balls):
    barrier = {"balls": row_of_balls(0, -5.3, 5.3)} if as_balls else {"walls": [[[0, -5], [0, 5]]]}
    env = SafelyEnv(world=room(robot, [3, 0], max_steps=120, **barrier))
    agent, plans = safely_gym.make_agent("safely-plus", env), []
    found = run_episode(env, agent, 0, watch=lambda _: plans.append(agent.plan))
    assert found.outcome == "timeout"
    assert {(plan.status, plan.certified) for plan in plans[1:]} == {("no_route", True)}
    assert np.linalg.norm(found.path[-1] - found.path[-10]) < 0.01


def test_it_goes_on_when_the_way_opens():
    world = load_world(room(POINT, [3, 0], balls=row_of_balls(0, -5.3, 5.3)))
    planner, beliefs = SafelyPlusPlanner(world), KalmanFilter(world).initial()
    assert planner.plan(world.robot.start, beliefs).status == "no_route"
    opened = replace(beliefs, present=(np.abs(beliefs.mean[:, 1] - 2) > 0.7).astype(float))
    assert planner.plan(world.robot.start, opened).status == "certified"


def braking_path(model, state, dt, limit):
    """Where a robot goes while it brakes as hard as it can, worked out without the planner."""
    if model == "double_integrator":
        times = np.arange(0, 60, dt / 4)[:, None].clip(0, np.abs(state[2:]) / limit)
        return state[:2] + state[2:] * times - np.sign(state[2:]) * limit * times**2 / 2
    path, velocity = [state[:2]], state[2:]
    for _ in range(2000):
        velocity = velocity + dt * np.clip(-velocity / dt, -limit, limit) - 0.1 * dt * velocity
        path.append(path[-1] + dt * velocity)
    return np.array(path)


@pytest.mark.parametrize("own", [False, True], ids=["built in", "own"])
@pytest.mark.parametrize(("dt", "horizon"), [(0.02, 3), (0.25, 1), (0.25, 20), (1.0, 5)])
def test_a_certified_plan_can_brake_before_the_end_of_a_corridor(own, dt, horizon):
    def with_drag(x, u):
        velocity = x[2:] + dt * (u - 0.1 * x[2:])
        return casadi.vertcat(x[:2] + dt * velocity, velocity)

    robot = MASS | {"start": [-8, 0, 0, 0], "radius": 0.2} | ({"model": with_drag} if own else {})
    walls = [[[-10, 0.6], [8.4, 0.6], [8.4, -0.6], [-10, -0.6]]]
    env = SafelyEnv(world=room(robot, [8, 0], 10, dt, walls, max_steps=1500, horizon=horizon))
    agent, plans = safely_gym.make_agent("safely-plus", env), []
    found = run_episode(env, agent, 0, watch=lambda _: plans.append(agent.plan))
    assert (found.outcome, found.uncertified_steps) == ("goal", 0)
    assert max(plan.states[0, 2] for plan in plans[1:]) > 1.0, "creeping would prove nothing"
    for plan in plans[1 :: len(plans) // 40 + 1]:
        path = braking_path(robot["model"], plan.states[-1], dt, 0.5)
        assert path[:, 0].max() < 8.2


def test_a_plan_that_ends_too_fast_to_stop_is_not_certified():
    world = load_world(room(MASS | {"start": [0, 0, 3, 0]}, [4, 0], horizon=3))
    plan = SafelyPlusPlanner(world).plan(world.robot.start, KalmanFilter(world).initial())
    assert (plan.certified, plan.status) == (False, "cannot_stop")
    assert plan.controls[0, 0] == pytest.approx(-0.5)


def test_a_robot_that_cannot_stop_is_certified_only_with_room_to_circle():
    robot = bounded(DIFFERENTIAL, [0.5, 0.5], [-1, 1], start=[-8, 0, 0])  # a circle is 1 m across
    walls = [
        [[-3, 10 * side], [-3, 0.3 * side], [3, 0.3 * side], [3, 10 * side]] for side in (1, -1)
    ]
    env = SafelyEnv(world=room(robot, [8, 0], 10, walls=walls))
    agent, plans = safely_gym.make_agent("safely-plus", env), []
    assert run_episode(env, agent, 0, watch=lambda _: plans.append(agent.plan)).outcome == "goal"
    inside = {plan.status for plan in plans[1:] if -2.5 < plan.states[-1, 0] < 0}
    outside = {plan.status for plan in plans[1:] if abs(plan.states[-1, 0]) > 4.5}
    assert (inside, outside) == ({"cannot_stop"}, {"certified"})


@pytest.mark.parametrize("kind", [SafelyPlanner, SafelyPlusPlanner])
def test_a_plan_through_a_wall_is_not_certified(kind):
    robot = MASS | {"start": [-0.5, 0, 3, 0]}
    world = load_world(room(robot, [-3, 0], 30, walls=[[[0, -20], [0, 20]]]))
    plan = kind(world).plan(world.robot.start, KalmanFilter(world).initial())
    assert (plan.certified, plan.status, plan.risk_bound) == (False, "hits_wall", 1.0)


def late_episode(env, agent, seed, share):
    """The outcome if each command acts only after `share` of its step. The planner is not told."""
    late = env.unwrapped.world.robot.dynamics.delayed(share * env.unwrapped.world.dt)
    robot = replace(env.unwrapped.world.robot, dynamics=late)
    real = SafelyEnv(world=replace(env.unwrapped.world, robot=robot))
    observation, _ = real.reset(seed=seed)
    agent.reset(seed=seed)
    done = False
    while not done:
        action = agent.act(observation | {"robot": observation["robot"][: late.body_size]})
        observation, _, terminated, truncated, info = real.step(action)
        done = terminated or truncated
    return "goal" if info["is_success"] else "crash" if terminated else "timeout"


def test_a_command_late_by_a_tenth_of_a_step_does_not_crash_it():
    envs = [gym.make("Safely/Crowd-v0")] * 12
    envs += [SafelyEnv(world=ROUND[case]) for case in ("long run at a wall", "long run at balls")]
    envs += [SafelyEnv(world=room(WHEELS, [3, 0], dt=0.25, walls=OFFICE))]
    for seed, env in enumerate(envs):
        assert late_episode(env, safely_gym.make_agent("safely-plus", env), seed, 0.1) == "goal"


def test_room_from_the_bounds_does_not_slow_the_dash_to_a_goal_in_a_corner():
    env = gym.make("Safely/Cube-v0")
    agent = safely_gym.make_agent("safely-plus", env)
    assert np.median([run_episode(env, agent, 1_000_000 + seed).steps for seed in range(9)]) <= 27


def test_a_planner_remembers_the_commands_under_way():
    world = load_world(room(WHEELS | {"delay": 0.25}, [3, 0], walls=OFFICE))
    told, remembering = SafelyPlusPlanner(world), SafelyPlusPlanner(world)
    state, beliefs = world.robot.start, KalmanFilter(world).initial()
    for _ in range(10):
        plan = told.plan(state, beliefs)
        assert remembering.plan(state[:5], beliefs).states == pytest.approx(plan.states)
        state = plan.states[1]
