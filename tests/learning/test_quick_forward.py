import numpy as np
import pytest
import torch

from safely_gym import load_world
from safely_gym.envs.flat_view import FlatView
from safely_gym.learning import policies
from safely_gym.learning.settings import Network


@pytest.mark.parametrize("hidden", [[5], [7, 6, 5]])
@pytest.mark.parametrize("algorithm", ["ppo", "sac"])
def test_plain_weights_act_as_sb3_predicts(algorithm, hidden):
    view, network = FlatView(load_world("Cube"), slots=3), Network(hidden, 4, 0.0)
    kind, options = policies.policy_arguments(algorithm, network, view)
    policy = policies.build_policy(kind, view.observation_space, view.action_space, options)
    torch.manual_seed(0)
    for weights in policy.parameters():
        torch.nn.init.normal_(weights, std=0.2)
    arrays = policies.actor_arrays(algorithm, policies.Actor(policy, None))
    actor = policies.actor_from_arrays(algorithm, network, view, arrays)
    view.observation_space.seed(0)
    features = np.array([view.observation_space.sample() for _ in range(20)])
    expected, _ = policy.predict(features, deterministic=True)
    assert np.clip(actor(features), -1, 1) == pytest.approx(expected, abs=1e-5)
