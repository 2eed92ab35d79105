import gymnasium as gym
import numpy as np
import pytest
from learning_worlds import assert_same, small_world
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import SubprocVecEnv

from safely_gym import SafelyError, SB3VecEnv

CROWD = "safely_gym:Safely/CrowdFlat-v0"


@pytest.mark.parametrize("step_infos", [True, False])
def test_it_gives_what_sb3s_own_loop_gives(step_infos):
    robot = {"start": [-2.6, 0], "goal": [-2.2, 0.2]}
    options = {"world": small_world([(-2.6, -0.6)], robot, max_steps=5, sensor={"noise": 0})}
    ours = SB3VecEnv(gym.make_vec(CROWD, 4, **options), step_infos)
    theirs = make_vec_env(CROWD, 4, env_kwargs=options)
    assert_same(ours.reset(), theirs.reset())
    truncations = []
    for actions in np.random.default_rng(0).uniform(-1, 1, (40, 4, 10)):
        (*mine, my_infos), (*other, other_infos) = ours.step(actions), theirs.step(actions)
        assert_same(mine, other)
        assert_same(ours.reset_infos, theirs.reset_infos)
        for done, info, other_info in zip(mine[2], my_infos, other_infos, strict=True):
            if done:
                episode, other_episode = info.pop("episode"), other_info.pop("episode")
                assert episode["l"] == other_episode["l"]
                assert episode["r"] == pytest.approx(other_episode["r"], abs=1e-6)
                truncations.append(info["TimeLimit.truncated"])
            assert_same(info, other_info if done or step_infos else {})
    assert set(truncations) == {True, False}


def test_seeds_and_options_reach_each_world():
    envs = SB3VecEnv(gym.make_vec(CROWD, 3)), make_vec_env(CROWD, 3)
    for env in envs:
        env.seed(11)
        env.set_options([{"goal": [1, 1]}, {}, {"goal": [1, 1]}])
    assert_same(*(env.reset() for env in envs))
    assert_same(*(env.reset_infos for env in envs))
    assert_same(*(env.reset() for env in envs))


@pytest.mark.filterwarnings("error")
def test_sb3_evaluates_on_it():
    env = SB3VecEnv(gym.make_vec(CROWD, 2, max_episode_steps=3))
    assert evaluate_policy(PPO("MlpPolicy", env), env, 4, return_episode_rewards=True)[1] == [3] * 4


def test_ppo_trains_in_spawned_processes():
    spawned = {"vec_env_cls": SubprocVecEnv, "vec_env_kwargs": {"start_method": "spawn"}}
    env = make_vec_env(CROWD, 1, seed=0, **spawned)
    try:
        assert_same(env.reset()[0], gym.make(CROWD).reset(seed=0)[0])
        assert PPO("MlpPolicy", env, n_steps=64, n_epochs=1).learn(64).num_timesteps == 64
    finally:
        env.close()


def test_other_environments_are_refused():
    for env in (gym.make(CROWD), gym.make_vec("Safely/Crowd-v0", 2), CROWD):
        with pytest.raises(SafelyError, match="native vector environment of a flat id"):
            SB3VecEnv(env)
