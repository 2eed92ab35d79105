import casadi
import gymnasium as gym
import pytest
from hard_cases import CASES, ROBOTS, TRAPS, drive, obstacle, world

import safely_gym
from safely_gym.evaluation.episode import run_episode

PLANNERS = ["safely", "safely-plus"]
BODIES = [(model, {}) for model in ROBOTS] + [("dubins", {"field_of_view": 1.0})]
bodies = pytest.mark.parametrize(("model", "sensor"), BODIES, ids=[*ROBOTS, "camera"])


@pytest.mark.parametrize("agent", PLANNERS)
@bodies
@pytest.mark.parametrize("case", CASES)
def test_arrives(agent, model, sensor, case):
    info, _ = drive(agent, world(model, **CASES[case], **sensor))
    assert info["is_success"]


@bodies
@pytest.mark.parametrize("trap", TRAPS)
def test_plus_gets_round_what_is_wider_than_its_horizon(model, sensor, trap):
    info, _ = drive("safely-plus", world(model, **TRAPS[trap], **sensor))
    assert info["is_success"]


@pytest.mark.parametrize("model", ["single_integrator", "double_integrator"])
@pytest.mark.parametrize("trap", TRAPS)
def test_a_trapped_robot_that_can_stand_waits_and_does_not_collide(model, trap):
    info, _ = drive("safely", world(model, **TRAPS[trap]) | {"max_steps": 80})
    assert not info["collision"] and not info["out_of_bounds"]


@pytest.mark.parametrize("agent", PLANNERS)
def test_an_infeasible_step_does_not_poison_the_next_ones(agent):
    info, plans = drive(agent, world("double_integrator", **CASES["infeasible at first"]))
    assert not plans[0].certified
    assert all(plan.certified for plan in plans[3:]) and info["is_success"]


@pytest.mark.parametrize("agent", PLANNERS)
def test_the_origin_does_not_matter(agent):
    near, far = (
        drive(agent, world("double_integrator", [obstacle(0.0, 0.1)], origin=origin))[1]
        for origin in (0.0, 1e6)
    )
    assert len(near) == len(far)
    assert far[10].states[0, :2] - 1e6 == pytest.approx(near[10].states[0, :2], abs=1e-3)


@pytest.mark.parametrize("agent", PLANNERS)
@pytest.mark.parametrize("horizon", [1, 2, 60])
def test_any_horizon(agent, horizon):
    description = world("single_integrator", [obstacle(0.0, 0.1)])
    description["safety"]["horizon"] = horizon
    assert drive(agent, description)[0]["is_success"]


@pytest.mark.parametrize("agent", PLANNERS)
def test_a_goal_on_the_boundary(agent):
    assert drive(agent, world("double_integrator", [], (-4.0, 4.0), (4.0, -4.0)))[0]["is_success"]


def test_plus_keeps_room_to_stop_beyond_its_horizon():
    description = world("double_integrator", [], (-3.0, 0.0), (79.5, 0.0))
    description["bounds"][0] = [-4.0, 80.0]
    assert drive("safely-plus", description)[0]["is_success"]
    assert drive("safely-plus", description, stay_feasible=False, dash=False)[0]["out_of_bounds"]


@pytest.mark.parametrize("agent", ["safely", "safely-plus", "straight"])
def test_a_users_own_dynamics(agent):
    def bicycle(x, u):
        velocity = [x[3] * casadi.cos(x[2]), x[3] * casadi.sin(x[2])]
        return x + 0.25 * casadi.vertcat(*velocity, 2 * x[3] * casadi.tan(u[1]), u[0] - x[3])

    description = world("dubins", [] if agent == "straight" else [obstacle(0.0, 0.0)])
    description["robot"] |= {
        "model": bicycle,
        "start": [-3.0, 0.0, 0.5, 0.0],
        "control_bounds": [[-0.3, 0.8], [-0.6, 0.6]],
    }
    env = gym.make("Safely/Cube-v0", world=description)
    assert run_episode(env, safely_gym.make_agent(agent, env), 0).outcome == "goal"
