"""The Gymnasium environment."""

import copy
from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from safely_gym.arrays import Floats
from safely_gym.envs import spaces
from safely_gym.envs.crowds.indoor import Indoor
from safely_gym.envs.crowds.plaza import Plaza
from safely_gym.envs.crowds.simulation import CROWD_OPTIONS
from safely_gym.envs.reward import reward_weights
from safely_gym.envs.simulation import Simulation, draw_key
from safely_gym.errors import InputError, unknown_name
from safely_gym.model.walls.geometry import Walls
from safely_gym.model.world_file import WorldSource, load_world
from safely_gym.rendering.scene import Bodies, PlanDisplay, Scene, Trails

Observation = dict[str, Floats]

_OPTIONS = (
    *("world", "sensors", "risk", "obstacles", "occlusion", "map", "reward", "render_mode"),
    *CROWD_OPTIONS,
)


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
    of_crowd = {name: options.pop(name) for name in CROWD_OPTIONS if name in options}
    loaded = load_world(world, **options)
    if loaded.people:
        scene = Indoor if loaded.people.scene == "indoor" else Plaza
        return scene(loaded, reward_weights(reward), batch, of_crowd)
    if given := [name for name, value in of_crowd.items() if value is not None]:
        raise InputError(f"{', '.join(given)}: only for a world with simulated people, like Plaza.")
    return Simulation(loaded, reward_weights(reward), batch)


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
        self._is_custom = self.world.robot.dynamics.body_model == "custom"
        self._trails = Trails()
        self._viewer: Any = None

    @property
    def clearance(self) -> float:
        """The least true gap to an obstacle or wall in the last step, in m. Only to evaluate."""
        return float(self._simulation.state.clearance[0])

    @property
    def walls(self) -> Walls | None:
        """This episode's walls."""
        return self._simulation.walls(0)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        # Options may be refused, and the random numbers must then be as they were.
        generator = (copy.deepcopy(self._np_random), self._np_random_seed) if options else None
        super().reset(seed=seed)
        try:
            self._simulation.reset(self._everyone, np.array([draw_key(self.np_random)]), options)
        except InputError:
            if generator:
                self._np_random, self._np_random_seed = generator
            raise
        self._started = True
        self.display.plan = None
        self._trails = Trails()
        self._record()
        return self._simulation.observation(0), self._simulation.info(0)

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        if not self._started:
            raise gym.error.ResetNeeded("Call reset before step.")
        control, sensors = spaces.checked_action(self.world, action)
        simulation, state = self._simulation, self._simulation.state
        simulation.step(control[None], sensors[None], self._everyone)
        if self._is_custom and not np.isfinite(state.robot).all():
            self._started = False
            raise InputError(
                f"robot.model gave the state {state.robot[0].tolist()} for the control "
                f"{control.tolist()} in step {state.steps[0]}. It must stay finite."
            )
        observation, info = simulation.observation(0), simulation.info(0)
        terminated = info["is_success"] or info["collision"] or info["out_of_bounds"]
        truncated = bool(state.truncated[0])
        if self.render_mode is not None:
            self.display.age += 1
            self._record()
            truncated = (self._viewer is not None and self._viewer.was_dismissed()) or truncated
        return observation, float(state.reward[0]), terminated, truncated, info

    def render(self) -> Any:
        if self.render_mode is None:
            gym.logger.warn('Nothing is drawn without gym.make(..., render_mode="rgb_array").')
            return None
        if not self._started:
            raise gym.error.ResetNeeded("Call reset before render.")
        if self._viewer is None:
            from safely_gym.rendering.viewer import Viewer

            self._viewer = Viewer(self.world, self.render_mode)
        return self._viewer.render(self._scene(), self.metadata["render_fps"])

    def close(self) -> None:
        if self._viewer is not None:
            self._viewer.close()
            self._viewer = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_viewer": None}

    def _record(self) -> None:
        if self.render_mode is None:
            return
        state, dimension = self._simulation.state, self.world.dimension
        truth = state.truth[0, :, :dimension]
        self._trails.add(state.robot[0, :dimension], truth, state.present[0])
        if self.render_mode == "human":
            self.render()

    def _bodies(self) -> Bodies:
        state = self._simulation.state
        return Bodies(state.truth[0, :, :2].copy(), state.radius[0] - self.world.robot.radius)

    def _scene(self) -> Scene:
        """This instant, with the truth: for pictures, never for agents."""
        state, dimension, display = self._simulation.state, self.world.dimension, self.display
        if not self._trails.path:  # `render_mode` was set in the middle of the episode
            self._record()
        endings = {
            "goal": state.arrived,
            "collision": state.collided,
            "out_of_bounds": state.escaped,
            "timeout": state.truncated,
        }
        is_current = display.plan is not None and display.age < len(display.plan.states)
        return Scene(
            world=self.world,
            step=int(state.steps[0]),
            outcome=next((name for name, flags in endings.items() if flags[0]), None),
            robot=state.robot[0].copy(),
            goal=state.goal[0].copy(),
            path=np.array(self._trails.path),
            trails=self._trails.obstacles(),
            mean=state.mean[0, :, :dimension].copy(),
            covariance=state.covariance[0, :, :dimension, :dimension].copy(),
            present=state.present[0] > 0,
            measured=state.measured[0].copy(),
            bodies=self._bodies() if self.world.people else None,
            walls=self.walls,
            agent=display.agent,
            plan=display.plan if is_current else None,
            now=display.age,
        )
