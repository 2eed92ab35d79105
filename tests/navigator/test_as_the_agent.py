"""A Navigator that is told what an environment announces and measures plans as its agent does."""

import gymnasium as gym
import numpy as np
import pytest

from safely_gym import Navigator, make_agent


def tell(navigator, time, observation, measured, names):
    """Plaza's readings are exact, so a belief's position is the reading."""
    for slot, name in enumerate(names):
        if not observation["obstacle_present"][slot]:
            navigator.forget(name)
        elif name not in navigator.names or name in measured:
            navigator.observe(time, name, observation["obstacle_mean"][slot, :2])


@pytest.mark.parametrize("planner", ["safely-plus", "safely", "mppi"])
def test_on_plaza_it_gives_the_agents_controls_and_sensors(planner):
    env = gym.make("Safely/Plaza-v0", sensors=2)
    world = env.unwrapped.world
    agent = make_agent(planner, env)
    navigator = Navigator(world, planner)
    compared = 0
    for seed in range(3):
        observation, _ = env.reset(seed=seed)
        agent.reset(seed)
        navigator.reset(seed)
        watch = []
        for step in range(world.max_steps):
            time = 1.7e9 + 0.1 + step * world.dt
            tell(navigator, time, observation, watch, range(20))
            command = navigator.step(time, observation["robot"], observation["goal"])
            control, sensors = agent.act(observation)
            beliefs = command.beliefs
            assert np.allclose(beliefs.mean, observation["obstacle_mean"], rtol=0, atol=1e-9)
            assert np.allclose(beliefs.covariance, observation["obstacle_covariance"], atol=1e-9)
            assert command.control == pytest.approx(control, abs=1e-5)
            watch = command.watch
            assert watch == [slot for slot in sensors if slot < 20]
            compared += len(watch)
            observation, _, terminated, truncated, _ = env.step((control, sensors))
            if terminated or truncated:
                break
    assert compared > 100


def test_other_names_and_slots_give_the_same_outcomes():
    env = gym.make("Safely/Plaza-v0")
    world = env.unwrapped.world
    navigator = Navigator(world)

    def outcome(seed, names):
        observation, _ = env.reset(seed=seed)
        navigator.reset()
        watch = []
        for step in range(world.max_steps):
            tell(navigator, step * world.dt, observation, watch, names)
            command = navigator.step(step * world.dt, observation["robot"], observation["goal"])
            watch = command.watch
            action = command.control, [names.index(name) for name in watch]
            observation, _, terminated, truncated, info = env.step(action)
            if terminated or truncated:
                return info["collision"], step
        raise AssertionError("the episode did not end")

    same = 0
    delays = []
    for seed in range(8):
        shuffled = [f"person {i}" for i in range(20)]
        shuffled[::2] = np.random.default_rng(seed).permutation(20)[:10].tolist()
        collided, steps = outcome(seed, shuffled)
        collided_in_order, steps_in_order = outcome(seed, list(range(20)))
        same += collided == collided_in_order
        delays.append(abs(steps - steps_in_order))
    # The slots' order breaks ties, and a small difference can grow into another way round.
    assert same >= 7
    assert np.median(delays) <= 2


def test_obstacles_with_their_own_drift_are_planned_for_as_by_the_agent():
    env = gym.make("Safely/TurtleBot-v0")
    world = env.unwrapped.world
    agent = make_agent("no-sensing", env)
    navigator = Navigator(world, "no-sensing")
    observation, _ = env.reset(seed=0)
    for index, start in enumerate(world.obstacles.start):
        navigator.observe(0, "abc"[index], start, covariance=0, like=index)
    for step in range(20):
        command = navigator.step(step * world.dt, observation["robot"])
        action = agent.act(observation)
        assert command.control == pytest.approx(action[0], abs=1e-5)
        assert np.allclose(command.beliefs.covariance, observation["obstacle_covariance"])
        observation = env.step(action)[0]


def test_indoors_it_follows_the_agent_round_each_episodes_walls():
    env = gym.make("Safely/Indoor-v0", obstacles=0)
    world = env.unwrapped.world
    agent = make_agent("safely-plus", env)
    navigator = Navigator(world)
    for seed in range(2):
        observation, _ = env.reset(seed=seed)
        agent.reset()
        navigator.reset()
        for step in range(40):
            navigator.set_walls(observation["walls"])
            command = navigator.step(step * world.dt, observation["robot"], observation["goal"])
            action = agent.act(observation)
            assert command.control == pytest.approx(action[0], abs=1e-9)
            observation = env.step(action)[0]
        assert command.plan.route is not None
