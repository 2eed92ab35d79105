"""The native vector environment as a Stable-Baselines3 `VecEnv`."""

import time
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from safely_gym.envs.vector import FlatVectorEnv
from safely_gym.errors import InputError, brief
from safely_gym.learning.extra import require_sb3

require_sb3()

from stable_baselines3.common.monitor import Monitor  # noqa: E402
from stable_baselines3.common.vec_env import VecEnv  # noqa: E402


class SB3VecEnv(VecEnv):
    """Adapts `gym.make_vec` of a flat id, and keeps episode statistics as `Monitor` does.

    With `step_infos=False` only an episode's last step has an info, which is faster.
    """

    def __init__(self, env: Any, step_infos: bool = True) -> None:
        if not isinstance(env, FlatVectorEnv):
            raise InputError(
                "SB3VecEnv needs the native vector environment of a flat id, with no wrapper, "
                f"such as gym.make_vec('Safely/CrowdFlat-v0', num_envs=64); not {brief(env)}."
            )
        env.autoreset_mode = env.metadata["autoreset_mode"] = AutoresetMode.SAME_STEP
        self.env = env
        self._step_infos = step_infos
        self._returns = np.zeros(env.num_envs)
        self._lengths = np.zeros(env.num_envs, dtype=int)
        self._began = time.monotonic()
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def reset(self) -> Any:
        # Worlds with equal options start together.
        distinct = {repr(options): options for options in self._options}
        names = np.array([repr(options) for options in self._options])
        if len(distinct) > 1:
            self.env.reset()  # a first reset must start every world
        for name, options in distinct.items():
            chosen = np.flatnonzero(names == name)
            masked = options | {"reset_mask": names == name}
            observations, stacked = self.env.reset(seed=self._seeds, options=masked)
            for index, info in zip(chosen, _unstack(stacked, chosen), strict=True):
                self.reset_infos[index] = info
        self._returns[:] = 0
        self._lengths[:] = 0
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> Any:
        observations, rewards, terminated, truncated, stacked = self.env.step(self._actions)
        self._returns += rewards
        self._lengths += 1
        truncated &= ~terminated
        infos: list[dict[str, Any]]
        if self._step_infos:
            infos = _unstack(stacked | {"TimeLimit.truncated": truncated}, slice(None))
        else:
            infos = [{} for _ in range(self.num_envs)]
        done = terminated | truncated
        ended = np.flatnonzero(done)
        if len(ended):
            seconds = round(time.monotonic() - self._began, 6)
            pairs = _unstack(stacked["final_info"], ended), _unstack(stacked, ended)
            for index, last, first in zip(ended.tolist(), *pairs, strict=True):
                statistics = {"r": float(self._returns[index]), "l": int(self._lengths[index])}
                self.reset_infos[index] = first
                infos[index] = last | {
                    "terminal_observation": stacked["final_obs"][index],
                    "TimeLimit.truncated": bool(truncated[index]),
                    "episode": statistics | {"t": seconds},
                }
            self._returns[ended] = 0
            self._lengths[ended] = 0
        return observations, rewards.astype(np.float32), done, infos

    def close(self) -> None:
        self.env.close()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self.env, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        self._require_all(indices)
        setattr(self.env, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> list:
        self._require_all(indices)
        return [getattr(self.env, method_name)(*args, **kwargs)] * self.num_envs

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]

    def _require_all(self, indices: Any) -> None:
        if sorted(self._get_indices(indices)) != list(range(self.num_envs)):
            raise InputError("The worlds share one environment object, so leave out `indices`.")


def _unstack(stacked: dict[str, Any], rows: Any) -> list[dict[str, Any]]:
    """One info for each of these worlds, with plain bools and floats as a single one has."""
    keys = [key for key in stacked if not key.startswith(("_", "final_"))]
    arrays = [stacked[key][rows] for key in keys]
    columns = [array.tolist() if array.ndim == 1 else array for array in arrays]
    return [dict(zip(keys, values, strict=True)) for values in zip(*columns, strict=True)]
