"""The networks that `safely-gym train` uses."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.running_mean_std import RunningMeanStd
from torch import Tensor, nn


@dataclass(frozen=True)
class Shape:
    """The flat view's sizes."""

    robot_features: int
    slot_features: int
    slots: int
    controls: int


def layers(sizes: Sequence[int]) -> nn.Sequential:
    """Linear layers with a ReLU between each two."""
    modules = [part for pair in pairwise(sizes) for part in (nn.Linear(*pair), nn.ReLU())]
    return nn.Sequential(*modules[:-1])


class SlotNetwork(nn.Module):
    """Encodes every slot with the same weights, so what it learns of one obstacle serves for all.

    A slot's score comes from its own code; the control and the value, from the sum of the codes
    and the robot's features (Deep Sets: Zaheer and others, 2017).
    """

    def __init__(self, shape: Shape, width: int, hidden: Sequence[int]) -> None:
        super().__init__()
        self.shape = shape
        self.latent_dim_pi = shape.controls + shape.slots
        self.latent_dim_vf = hidden[-1]
        self.slot_input = nn.Linear(shape.slot_features, width, bias=False)
        self.robot_input = nn.Linear(shape.robot_features, width)
        self.code = nn.Linear(width, width)
        self.score = nn.Linear(width, 1)
        self.control = layers([shape.robot_features + width, *hidden, shape.controls])
        self.value = layers([shape.robot_features + width, *hidden]).append(nn.ReLU())

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        summary, scores = self._encode(features)
        return torch.cat([self.control(summary), scores], dim=1), self.value(summary)

    def forward_actor(self, features: Tensor) -> Tensor:
        summary, scores = self._encode(features)
        return torch.cat([self.control(summary), scores], dim=1)

    def forward_critic(self, features: Tensor) -> Tensor:
        return self.value(self._encode(features)[0])

    def _encode(self, features: Tensor) -> tuple[Tensor, Tensor]:
        shape = self.shape
        robot = features[:, : shape.robot_features]
        slots = features[:, shape.robot_features :].reshape(-1, shape.slots, shape.slot_features)
        codes = (self.slot_input(slots) + self.robot_input(robot)[:, None]).relu_()
        codes = self.code(codes).relu()
        filled = slots[:, :, :1]
        pooled = (codes * filled).sum(dim=1) / 2
        return torch.cat([robot, pooled], dim=1), self.score(codes)[:, :, 0]


class RobotMoments(RunningMeanStd):
    """Statistics for `VecNormalize` that leave the slots as they are.

    A `SlotNetwork` needs one scale for all slots, and a first feature that is 0 or 1.
    """

    def __init__(self, robot_features: int, size: int) -> None:
        super().__init__(shape=(size,))
        self._slots = slice(robot_features, None)

    def update(self, arr: np.ndarray) -> None:
        super().update(arr)
        self.mean[self._slots] = 0.0
        self.var[self._slots] = 1.0


class SlotPolicy(ActorCriticPolicy):
    """PPO's policy on a `SlotNetwork`."""

    def __init__(
        self, *args: Any, shape: dict[str, int], width: int, hidden: list[int], **kwargs: Any
    ) -> None:
        self._network = {"shape": shape, "width": width, "hidden": hidden}
        super().__init__(*args, **kwargs)

    def _build_mlp_extractor(self) -> None:
        network: Any = self._network
        extractor: Any = SlotNetwork(Shape(**network["shape"]), network["width"], network["hidden"])
        self.mlp_extractor = extractor

    def _build(self, lr_schedule: Any) -> None:
        super()._build(lr_schedule)
        # The network gives the action itself; a dense layer after it would mix up the slots.
        self.action_net = nn.Identity()
        network: Any = self.mlp_extractor
        for head in (network.control[-1], network.score):
            self.init_weights(head, gain=0.01)
        optimizer: Any = self.optimizer_class
        self.optimizer = optimizer(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | self._network
