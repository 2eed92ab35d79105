import torch

from safely_gym.learning.networks import Shape, SlotNetwork


def test_swapping_slots_swaps_their_scores_and_empty_ones_count_for_nothing():
    torch.manual_seed(0)
    network, wider = (SlotNetwork(Shape(3, 4, slots, 2), 8, [8]) for slots in (3, 5))
    wider.load_state_dict(network.state_dict())
    robot, slots = torch.randn(6, 3), torch.randn(6, 3, 4)
    slots[:, :, 0] = 1
    action, value = network(torch.cat([robot, slots.flatten(1)], dim=1))
    moved = torch.cat([robot, slots[:, [2, 0, 1]].flatten(1), torch.zeros(6, 8)], dim=1)
    torch.testing.assert_close(wider.forward_actor(moved)[:, :5], action[:, [0, 1, 4, 2, 3]])
    torch.testing.assert_close(wider.forward_critic(moved), value)
