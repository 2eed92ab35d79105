"""The baseline `orca`: optimal reciprocal collision avoidance on the beliefs."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from safely_gym.arrays import Floats
from safely_gym.errors import InputError
from safely_gym.model import orca
from safely_gym.model.dynamics import BUILT_IN_MODELS
from safely_gym.model.walls.geometry import NO_WALLS
from safely_gym.model.world import World
from safely_gym.planning.baselines.avoidance import BOX_SIDES, Driver, drive
from safely_gym.planning.baselines.base import Baseline, Outlook
from safely_gym.planning.options import make_options
from safely_gym.planning.parts import Search, Step
from safely_gym.planning.solver.stages import NO_DUALS, Stages, Trajectory
from safely_gym.tables import Table

_WALL_PADDING = 0.05  # m, for the error in tracking a velocity


@dataclass(frozen=True)
class OrcaOptions:
    """See agents/orca.toml."""

    time_horizon: float = 2.5
    padding: float = 0.3
    deviations: float = 2.0
    responsibility: float = 1.0
    sensing: Any = "threat"
    forecaster: Any = "linear"

    def __post_init__(self) -> None:
        table = Table(vars(self), vars(self), "orca")
        table.positive("time_horizon")
        table.non_negative("padding")
        table.non_negative("deviations")
        if table.positive("responsibility") > 1:
            raise table.error("responsibility", "must lie in (0, 1]")


class OrcaPlanner(Baseline):
    """Takes the velocity that ORCA permits, and steers toward it. See docs/baselines.md.

    Args:
        world: a 2-D world with a built-in robot.
        options: the fields of `OrcaOptions`.
    """

    def __init__(self, world: World, **options: Any) -> None:
        self.options: OrcaOptions = make_options(OrcaOptions, options, "orca")
        super().__init__(world, self.options.sensing, self.options.forecaster)

    def choose_search(self, stages: Stages, outlook: Outlook) -> Search:
        driver = _make_driver(self.world, self.options, len(self.forecaster.modes.key))
        return OrcaSearch(driver, outlook, self.options)


class OrcaSearch(Search):
    """The path that ORCA would drive if every obstacle followed its forecast's mean."""

    def __init__(self, driver: Driver, outlook: Outlook, options: OrcaOptions) -> None:
        self._driver = driver
        self._outlook = outlook
        self._options = options

    def reset(self) -> None:
        self._last_velocity = 0j

    def best(self, step: Step) -> Trajectory:
        outlook = self._outlook
        radii = outlook.radius + self._options.padding
        widening = self._options.deviations * outlook.deviation
        states = step.guess_states.copy()
        controls = step.guess.controls.copy()
        target = complex(*step.target)
        drive(
            self._driver,
            outlook.mean,
            radii,
            widening,
            target,
            self._last_velocity,
            states,
            controls,
        )
        self._last_velocity = complex(*(states[1, :2] - states[0, :2])) / self._driver.motion.dt
        distance = float(np.linalg.norm(states[1:, :2] - step.target, axis=1).mean())
        return Trajectory(controls, states, NO_DUALS, cost=distance)


def _make_driver(world: World, options: OrcaOptions, modes: int) -> Driver:
    dynamics = world.robot.dynamics
    if world.dimension != 2:
        raise InputError(f"orca works in a plane, and {world.name} is 3-D. Try mppi.")
    if dynamics.body_model not in BUILT_IN_MODELS:
        raise InputError(
            "orca cannot tell which control gives your own model a velocity. Try mppi."
        )
    velocity_bounds, max_speed, braking = _speed_limits(world)
    clearance = world.safety.margin + _WALL_PADDING
    return Driver(
        motion=dynamics.motion(),
        model=BUILT_IN_MODELS[dynamics.body_model],
        delay_steps=math.floor(dynamics.delay / world.dt + 0.5),
        horizon=max(float(options.time_horizon), world.dt),
        responsibility=float(options.responsibility),
        max_speed=max_speed,
        velocity_bounds=velocity_bounds,
        braking=braking,
        bounds=world.bounds + np.array([clearance, -clearance]),
        wall_clearance=world.robot.radius + clearance,
        # Slowing in proportion to the gap then never needs more than the robot's braking.
        wall_horizon=max_speed / braking + 2 * world.dt,
        workspace=orca.make_workspace(modes + BOX_SIDES, world.walls or NO_WALLS),
        future=np.zeros((2, dynamics.state_size)),
    )


def _speed_limits(world: World) -> tuple[Floats, float, float]:
    """The bounds (2, 2) on the velocity and on its norm in m/s, and the braking in m/s²."""
    dynamics = world.robot.dynamics
    speeds = dynamics.control_bounds
    braking = math.inf
    if dynamics.first_speed is not None:
        accelerations = speeds if dynamics.is_linear else speeds[:1]
        if np.any(accelerations[:, 0] >= 0) or np.any(accelerations[:, 1] <= 0):
            raise InputError("orca needs a robot that can both speed up and brake. Try mppi.")
        braking = float(np.abs(accelerations).min())
        # With no limit of its own, it keeps to a speed from which it can stop within half a plan.
        limits = dynamics.state_limits[dynamics.first_speed : dynamics.body_size]
        stoppable = braking * world.safety.horizon * world.dt / 2
        fallback = stoppable if dynamics.max_speed == math.inf else dynamics.max_speed
        speeds = np.where(np.isfinite(limits), limits, [-fallback, fallback])
    if dynamics.is_linear:
        return (
            speeds.copy(),
            min(dynamics.max_speed, math.hypot(*np.abs(speeds).max(axis=1))),
            braking,
        )
    forward = float(speeds[0, 1])
    if forward <= 0:
        raise InputError("orca needs a robot that can drive forward. Try mppi.")
    return np.tile([-forward, forward], (2, 1)), forward, braking
