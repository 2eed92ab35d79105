"""Plans made without a planner, so that pictures are tested apart from it."""

import numpy as np

from safely_gym.planning.plan import KeepOuts, Plan


def plan_for(world, observation, control, certified=True, relevance=None):
    """Holds `control`; the keep-out sets are balls that grow along the horizon."""
    horizon, dimension, count = world.safety.horizon, world.dimension, len(world.obstacles)
    held = np.tile(control, (horizon, 1))
    states, controls = world.robot.dynamics.roll_out(observation["robot"], held)
    times = world.dt * np.arange(1, horizon + 1)[:, None, None]
    mean = observation["obstacle_mean"][:, :dimension]
    centres = mean + times * observation["obstacle_drift"][:, :dimension]
    spread = observation["obstacle_covariance"][:, 0, 0]
    spread = spread + world.dt * times[..., 0] * observation["obstacle_noise"][:, 0, 0]
    radii = world.obstacles.radius + 4 * np.sqrt(spread)
    shapes = radii[..., None, None] ** 2 * np.eye(dimension)
    exists = np.tile(observation["obstacle_present"] > 0, (horizon, 1))
    if relevance is None:
        relevance = np.exp(-2 * np.linalg.norm(mean - states[0, :dimension], axis=1))
    sensors = np.append(np.argsort(-relevance), [count] * world.sensor.budget)
    return Plan(
        states,
        controls,
        sensors[: world.sensor.budget].astype(np.int64),
        relevance,
        certified,
        0.001,
        1.0,
        lambda: KeepOuts(centres, shapes, exists),
    )
