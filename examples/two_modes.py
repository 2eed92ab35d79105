"""A predictor of your own: each obstacle either goes on, or turns to its left.

    python examples/two_modes.py
    safely-gym run Crowd --agent safely-plus --option forecaster=two_modes:predict  # in examples/

A learned trajectory predictor plugs in the same way.
"""

import gymnasium as gym
import numpy as np

import safely_gym

TURN_CHANCE = 0.2
TURN_RATE = 0.4  # rad/s


def predict(beliefs, world):
    """Two modes for each of the N slots: rows 0 … N − 1 go on, and the rest turn."""
    d = world.dimension
    kalman = safely_gym.KalmanFilter(world)
    ahead = [beliefs]
    for _ in range(world.safety.horizon):
        ahead.append(kalman.predict(ahead[-1]))
    going_on = np.stack([each.mean[:, :d] for each in ahead], axis=1)  # (N, T + 1, d)
    covariance = np.stack([each.covariance[:, :d, :d] for each in ahead], axis=1)

    # The same strides, each turned a little more than the one before.
    strides = np.diff(going_on, axis=1, prepend=going_on[:, :1])
    angles = TURN_RATE * world.dt * np.arange(len(ahead))
    turned = strides.copy()
    turned[..., 0] = np.cos(angles) * strides[..., 0] - np.sin(angles) * strides[..., 1]
    turned[..., 1] = np.sin(angles) * strides[..., 0] + np.cos(angles) * strides[..., 1]
    turning = going_on[:, :1] + turned.cumsum(axis=1)

    count = len(going_on)
    return safely_gym.Forecast(
        mean=np.concatenate([going_on, turning]),
        covariance=np.concatenate([covariance, covariance]),
        obstacle=np.tile(np.arange(count), 2),
        weight=np.repeat([1 - TURN_CHANCE, TURN_CHANCE], count),
    )


def main():
    env = gym.make("Safely/Crowd-v0")
    agent = safely_gym.make_agent("safely-plus", env, forecaster=predict)
    observation, info = env.reset(seed=0)
    agent.reset(seed=0)
    certified = []
    done = False
    while not done:
        observation, _, terminated, truncated, info = env.step(agent.act(observation))
        certified.append(agent.plan.certified)
        done = terminated or truncated
    outcome = "Arrived" if info["is_success"] else "Did not arrive"
    print(f"{outcome} after {len(certified)} steps, of which {sum(certified)} were certified.")


if __name__ == "__main__":
    main()
