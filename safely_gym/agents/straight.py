"""The agent that heads for the goal and ignores obstacles and walls."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from safely_gym.arrays import Floats, Ints
from safely_gym.model.beliefs import Beliefs
from safely_gym.model.dynamics import Dynamics
from safely_gym.model.formulas import HEADING, SPEED


class StraightAgent:
    def __init__(self, env: Any) -> None:
        self._world = env.unwrapped.world
        self._body = self._world.robot.dynamics.body
        self._planner = None
        if self._body.model == "custom":  # no formula steers an unknown robot
            from safely_gym.planning.presets.safely import SafelyPlanner

            self._planner = SafelyPlanner(replace(self._world, walls=None, people=None))

    def reset(self, seed: int | None = None) -> None:
        if self._planner:
            self._planner.reset(seed)

    def act(self, observation: Mapping[str, Floats]) -> tuple[Floats, Ints]:
        world = self._world
        if self._planner:
            nobody = Beliefs.from_observation(
                {**observation, "obstacle_present": np.zeros(len(world.obstacles))}
            )
            plan = self._planner.plan(observation["robot"], nobody, observation["goal"])
            control = plan.controls[0]
        else:
            state = world.robot.dynamics.after_delay(observation["robot"])
            offset = observation["goal"] - state[: world.dimension]
            control = _STEERING[self._body.model](self._body, state, offset)
        idle = np.full(world.sensor.budget, len(world.obstacles))
        return np.clip(control, *self._body.control_bounds.T), idle


def _single_integrator(robot: Dynamics, state: Floats, offset: Floats) -> Floats:
    return _within_norm(offset / robot.dt, robot.max_speed)


def _double_integrator(robot: Dynamics, state: Floats, offset: Floats) -> Floats:
    velocity = _within_norm(_approach_speeds(robot, offset), robot.max_speed)
    return (velocity - state[len(offset) :]) / robot.dt


def _dubins(robot: Dynamics, state: Floats, offset: Floats) -> Floats:
    distance, turn = _distance_and_turn(state, offset)
    return np.array([distance * math.cos(turn), turn]) / robot.dt


def _differential_drive(robot: Dynamics, state: Floats, offset: Floats) -> Floats:
    distance, turn = _distance_and_turn(state, offset)
    (min_speed, max_speed), (_, max_turn_rate) = robot.drive_limits
    if min_speed > 0 and _is_inside_turn(distance, turn, min_speed / max_turn_rate):
        turn = 0.0
    speed, turn_rate = _approach_speeds(robot, np.array([distance, turn]))
    speed = min(speed, max_speed) * max(math.cos(turn), 0.0) ** 4  # it turns first, then drives
    return (np.array([speed, turn_rate]) - state[SPEED:]) / robot.dt


def _bicycle(robot: Dynamics, state: Floats, offset: Floats) -> Floats:
    distance, turn = _distance_and_turn(state, offset)
    speeds, angles = robot.control_bounds
    speed = float(np.clip(distance / robot.dt, *speeds))
    curvature = abs(math.tan(angles[int(turn > 0)])) / robot.wheelbase
    if speed == 0 or curvature == 0 or _is_inside_turn(distance, turn, 1 / curvature):
        return np.array([speed, 0.0])
    return np.array([speed, math.atan(robot.wheelbase * turn / (speed * robot.dt))])


def _distance_and_turn(state: Floats, offset: Floats) -> tuple[float, float]:
    turn = math.remainder(math.atan2(offset[1], offset[0]) - state[HEADING], math.tau)
    return float(np.linalg.norm(offset)), turn


def _is_inside_turn(distance: float, turn: float, radius: float) -> bool:
    """Whether the goal is within the tightest circle, so that the robot must first go past it."""
    return distance < 2 * radius * abs(math.sin(turn))


def _approach_speeds(robot: Dynamics, offset: Floats) -> Floats:
    """For each control, a speed from which it can still brake within its `offset`."""
    braking = np.abs(np.where(offset > 0, *robot.control_bounds.T))
    speed = np.minimum(np.sqrt(2 * braking * np.abs(offset)), np.abs(offset) / robot.dt)
    return 0.9 * np.sign(offset) * speed


def _within_norm(vector: Floats, limit: float) -> Floats:
    norm = float(np.linalg.norm(vector))
    return vector * (limit / norm) if norm > limit else vector


_STEERING = {
    "single_integrator": _single_integrator,
    "double_integrator": _double_integrator,
    "dubins": _dubins,
    "differential_drive": _differential_drive,
    "bicycle": _bicycle,
}
