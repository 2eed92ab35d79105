import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from safely_gym import load_world, make_agent
from safely_gym.evaluation.episode import run_episode


def test_each_episode_draws_from_the_stated_law():
    env = gym.make("Safely/Crowd-v0")
    resets = [env.reset(seed=seed) for seed in range(300)]
    mean, covariance, drift, noise = (
        np.concatenate([observation[f"obstacle_{key}"] for observation, _ in resets])
        for key in ("mean", "covariance", "drift", "noise")
    )
    assert len(np.unique(mean, axis=0)) == 6000 and not covariance.any()
    assert np.array_equal(mean, np.concatenate([info["obstacle_positions"] for _, info in resets]))
    shares = [
        (mean[:, 0] + 4) / 8,
        (mean[:, 1] + 5) / 10,
        np.hypot(*drift.T) / 0.4,
        np.arctan2(*drift.T) / (2 * np.pi) + 0.5,
    ]
    assert all(stats.kstest(share, "uniform").pvalue > 1e-3 for share in shares)
    levels, counts = np.unique(noise[:, 0, 0], return_counts=True)
    assert levels.tolist() == [0.01, 0.04, 0.16] and stats.chisquare(counts).pvalue > 1e-3
    assert np.array_equal(noise, noise[:, :1, :1] * np.eye(2))
    assert np.abs(np.corrcoef([*shares, noise[:, 0, 0]]) - np.eye(5)).max() < 0.05


@pytest.mark.parametrize("count", [1, 5, 200, 1000, 10_000])
def test_more_obstacles_keep_the_density_and_the_time_for_each_metre(count):
    world = load_world("Crowd", obstacles=count)
    assert count / np.prod(np.ptp(world.crowd.region, axis=1)) == pytest.approx(20 / 80)
    crossing = np.linalg.norm(world.robot.goal - world.robot.start[:2])
    assert world.max_steps / crossing >= 200 / 11
    observation, _ = gym.make("Safely/Crowd-v0", obstacles=count).reset(seed=0)
    assert observation["obstacle_mean"].shape == (count, 2)
    assert np.all(np.abs(observation["obstacle_mean"]) < world.bounds[:, 1])
    assert observation["obstacle_mean"][:, 0].min() >= observation["robot"][0] + 1.5


def test_with_no_obstacles_straight_arrives():
    env = gym.make("Safely/Crowd-v0", obstacles=0)
    episode = run_episode(env, make_agent("straight", env), 0)
    assert (episode.outcome, episode.least_clearance) == ("goal", np.inf)


def test_straight_arrives_in_about_36_percent():
    env = gym.make("Safely/Crowd-v0")
    agent = make_agent("straight", env)
    arrivals = [run_episode(env, agent, seed).outcome == "goal" for seed in range(300)]
    assert np.mean(arrivals) == pytest.approx(0.36, abs=0.08)
