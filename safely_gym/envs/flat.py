"""The flat ids, and the wrapper behind them."""

from typing import Any, SupportsFloat

import gymnasium as gym

from safely_gym.envs.features import Singles
from safely_gym.envs.flat_view import DEFAULT_SLOTS, FlatView
from safely_gym.envs.single import SafelyEnv
from safely_gym.errors import InputError, brief
from safely_gym.model.walls.geometry import Walls

Step = tuple[Singles, SupportsFloat, bool, bool, dict[str, Any]]


class FlatWrapper(gym.Wrapper[Singles, Singles, Any, Any], gym.utils.RecordConstructorArgs):
    """Gives a Safely environment one float32 Box in and one out. See docs/learning.md."""

    env: gym.Env[Any, Any]

    def __init__(self, env: gym.Env, slots: int = DEFAULT_SLOTS) -> None:
        plain = getattr(env, "unwrapped", None)
        if not isinstance(plain, SafelyEnv) or env.action_space != plain.action_space:
            raise InputError(
                f"FlatWrapper needs a single Safely environment that is not flat yet, such as "
                f"gym.make('Safely/Crowd-v0'); not {brief(env)}."
            )
        gym.utils.RecordConstructorArgs.__init__(self, slots=slots)
        gym.Wrapper.__init__(self, env)
        self.view = FlatView(plain.world, slots)
        self.observation_space = self.view.observation_space
        self.action_space = self.view.action_space

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Singles, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return self.view.observation(observation), info

    def step(self, action: Singles) -> Step:
        observation, reward, terminated, truncated, info = self.env.step(self.view.action(action))
        return self.view.observation(observation), reward, terminated, truncated, info


class FlatEnv(gym.Env[Singles, Singles]):
    """A wrapped environment that is flat even when `unwrapped`, as checkers and learners expect."""

    metadata = SafelyEnv.metadata
    plain_class: type[SafelyEnv] = SafelyEnv

    def __init__(self, slots: int = DEFAULT_SLOTS, **options: Any) -> None:
        self._plain = self.plain_class(**options)
        self._flat = FlatWrapper(self._plain, slots)
        self.observation_space = self._flat.observation_space
        self.action_space = self._flat.action_space
        self.metadata, self.render_mode = self._plain.metadata, self._plain.render_mode
        self.world, self.view = self._plain.world, self._flat.view

    @property
    def clearance(self) -> float:
        return self._plain.clearance

    @property
    def walls(self) -> Walls | None:
        return self._plain.walls

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Singles, dict[str, Any]]:
        super().reset(seed=seed)
        self._plain.np_random = self.np_random
        return self._flat.reset(options=options)

    def step(self, action: Singles) -> Step:
        return self._flat.step(action)

    def render(self) -> Any:
        return self._plain.render()

    def close(self) -> None:
        self._plain.close()
