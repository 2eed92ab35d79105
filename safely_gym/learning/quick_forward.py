"""The trainer's networks in NumPy. On one observation, torch's overhead is most of a step."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from torch import nn

from safely_gym.envs.features import Singles
from safely_gym.learning.networks import SlotNetwork

Forward = Callable[[Singles], Singles]
Layer = tuple[Singles, Singles]


def slot_forward(network: SlotNetwork) -> Forward:
    """`network.forward_actor`, with its present weights."""
    encoder = _layers(network.slot_input, network.robot_input, network.code, network.score)
    return partial(_slot_forward, network.shape.slot_features, encoder, _layers(network.control))


def sac_forward(actor: Any) -> Forward:
    """The most likely action of an actor with ReLU layers, with its present weights."""
    return partial(_sac_forward, _layers(actor.latent_pi, actor.mu))


def _layers(*modules: nn.Module) -> list[Layer]:
    found = [part for module in modules for part in module.modules() if isinstance(part, nn.Linear)]
    return [
        (
            part.weight.detach().numpy().T.copy(),
            np.zeros(1, np.float32) if part.bias is None else part.bias.detach().numpy().copy(),
        )
        for part in found
    ]


def _dense(layers: list[Layer], values: Singles) -> Singles:
    """With a ReLU between each two layers."""
    for index, (weights, bias) in enumerate(layers):
        values = (np.maximum(values, 0) if index else values) @ weights + bias
    return values


def _sac_forward(layers: list[Layer], features: Singles) -> Singles:
    return np.tanh(_dense(layers, features))


def _slot_forward(
    slot_features: int, encoder: list[Layer], control: list[Layer], features: Singles
) -> Singles:
    slot_input, robot_input, code, score = encoder
    robot = features[:, : len(robot_input[0])]
    slots = features[:, robot.shape[1] :].reshape(len(features), -1, slot_features)
    codes = np.maximum(slots @ slot_input[0] + _dense([robot_input], robot)[:, None], 0)
    codes = np.maximum(_dense([code], codes), 0)
    pooled = (slots[:, None, :, 0] @ codes)[:, 0] / 2
    controls = _dense(control, np.concatenate([robot, pooled], axis=1))
    return np.concatenate([controls, _dense([score], codes)[:, :, 0]], axis=1)
