"""The Gymnasium environment."""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from safely_gym.arrays import Floats
from safely_gym.envs import spaces
from safely_gym.envs.reward import reward_weights
from safely_gym.envs.simulation import Simulation, draw_key
from safely_gym.errors import unknown_name
from safely_gym.model.world_file import WorldSource, load_world

Observation = dict[str, Floats]

_OPTIONS = ("world", "sensors", "risk", "obstacles", "reward", "render_mode")


def make_simulation(
    batch: int,
    world: WorldSource = "Cube",
    reward: Mapping[str, float] | None = None,
    **options: Any,
) -> Simulation:
    """`batch` episodes, from the options of `gym.make`."""
    for name in options:
        if name not in _OPTIONS:
            raise unknown_name("option", name, _OPTIONS)
    return Simulation(load_world(world, **options), reward_weights(reward), batch)


class PlanDisplay:
    """Where an agent leaves its latest plan, for the picture to show."""

    plan: Any = None


class SafelyEnv(gym.Env[Observation, Any]):
    """A robot among moving obstacles, of which it measures K a step. See docs/environments.md."""

    metadata = {"render_modes": ["human", "rgb_array"], "render_fps": 10}  # noqa: RUF012
    make_simulation = staticmethod(make_simulation)

    def __init__(self, render_mode: str | None = None, **options: Any) -> None:
        if render_mode is not None and render_mode not in self.metadata["render_modes"]:
            raise unknown_name("render_mode", render_mode, ("human", "rgb_array"))
        self.render_mode = render_mode
        self._simulation = self.make_simulation(1, **options)
        self.world = self._simulation.world
        self.observation_space = spaces.observation_space(self.world)
        self.action_space = spaces.action_space(self.world)
        self.display = PlanDisplay()
        self._everyone = np.ones(1, dtype=np.bool_)
        self._started = False

    @property
    def clearance(self) -> float:
        """The least true gap to an obstacle during the last step, in m. For evaluation alone."""
        return float(self._simulation.state.clearance[0])

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        super().reset(seed=seed)
        self._simulation.reset(self._everyone, np.array([draw_key(self.np_random)]), options)
        self._started = True
        self.display.plan = None
        return self._simulation.observation(0), self._simulation.info(0)

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        if not self._started:
            raise gym.error.ResetNeeded("Call reset before step.")
        control, sensors = spaces.checked_action(self.world, action)
        simulation, state = self._simulation, self._simulation.state
        simulation.step(control[None], sensors[None], self._everyone)
        observation, info = simulation.observation(0), simulation.info(0)
        terminated = info["is_success"] or info["collision"] or info["out_of_bounds"]
        return observation, float(state.reward[0]), terminated, bool(state.truncated[0]), info
