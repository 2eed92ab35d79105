"""Worlds on which planners of this kind fail. In each of them a way to the goal exists."""

import math

import gymnasium as gym
import numpy as np

import safely_gym

ROBOTS = {
    "single_integrator": ([], [[-0.6, 0.6]] * 2),
    "double_integrator": ([0.0, 0.0], [[-0.5, 0.5]] * 2),
    "dubins": ([0.0], [[0.01, 0.5], [-1.0, 1.0]]),
}


def obstacle(x, y, noise=0.002, radius=0.3, **more):
    return {"start": [x, y], "radius": radius, "noise": noise, **more}


def world(model, obstacles, start=(-3.0, 0.0), goal=(3.0, 0.0), heading=None, origin=0.0, **sensor):
    rest, control_bounds = ROBOTS[model]
    rest = [heading] if model == "dubins" and heading is not None else rest
    return {
        "dt": 0.25,
        "max_steps": 400,
        "bounds": [[origin - 4.0, origin + 4.0]] * 2,
        "robot": {
            "model": model,
            "start": [origin + start[0], origin + start[1], *rest],
            "goal": [origin + goal[0], origin + goal[1]],
            "control_bounds": control_bounds,
        },
        "sensor": {"budget": 1, "noise": 0.01, **sensor},
        "safety": {"risk": 0.01, "horizon": 20},
        "obstacle": [{**o, "start": [origin + value for value in o["start"]]} for o in obstacles],
    }


def wall(noise):
    return [obstacle(0.0, y, noise, 0.25) for y in np.arange(-2.5, 2.6, 0.5)]


def pocket(noise):
    arms = [(x, y) for x in (-2.0, -1.5, -1.0, -0.5) for y in (-1.5, 1.5)]
    back = [(0.0, y) for y in np.arange(-1.5, 1.6, 0.5)]
    return [obstacle(x, y, noise, 0.25) for x, y in arms + back]


CASES = {
    "on the line": {"obstacles": [obstacle(0.0, 0.0)]},
    "on the diagonal": {"obstacles": [obstacle(0.0, 0.0)], "start": (-3, -3), "goal": (3, 3)},
    "head on": {"obstacles": [obstacle(2.0, 0.0, drift=[-0.2, 0.0])]},
    "inside a keep-out set": {"obstacles": [obstacle(-2.3, 0.1, initial_covariance=0.02)]},
    "goal covered for a while": {"obstacles": [obstacle(3.0, -0.3, 1e-4, 0.8, drift=[0.0, 0.04])]},
    "heading crosses pi": {
        "obstacles": [obstacle(0.0, 0.2)],
        "start": (3.0, 0.5),
        "goal": (-3.0, -0.5),
        "heading": 3.0,
    },
    "goal behind": {"obstacles": [], "heading": math.pi},
    "infeasible at first": {"obstacles": [obstacle(-1.0, 1.5, initial_covariance=1.0)]},
    "no obstacles": {"obstacles": []},
    "no noise": {"obstacles": [obstacle(0.0, 0.0, noise=0.0)]},
    "small and still": {"obstacles": [obstacle(0.0, 0.02, noise=0.0, radius=0.1)]},
    "on a rail": {"obstacles": [obstacle(0.0, 0.0, noise=[0.0, 0.02])]},
    "far from the origin": {"obstacles": [obstacle(0.0, 0.0)], "origin": 1e6},
    "never seen before": {"obstacles": [obstacle(0.0, 3.0, initial_covariance=1e4)]},
}
TRAPS = {
    "wall": {"obstacles": wall(0.0)},
    "trembling wall": {"obstacles": wall(1e-4)},
    "pocket": {"obstacles": pocket(0.0)},
    "inside the pocket": {"obstacles": pocket(1e-4), "start": (-0.8, 0.0)},
}


def drive(agent_name, description, seed=0, **options):
    """Run an episode, checking every plan on the way. Returns the last info and the plans."""
    env = gym.make("Safely/Cube-v0", world=description)
    agent = safely_gym.make_agent(agent_name, env, **options)
    observation, info = env.reset(seed=seed)
    agent.reset(seed=seed)
    plans, done = [], False
    while not done:
        control, sensors = agent.act(observation)
        assert env.action_space.contains((control, sensors))
        assert np.isfinite(agent.plan.states).all()
        plans.append(agent.plan)
        observation, _, terminated, truncated, info = env.step((control, sensors))
        np.testing.assert_allclose(observation["robot"], plans[-1].states[1], rtol=0, atol=1e-9)
        done = terminated or truncated
    return info, plans
