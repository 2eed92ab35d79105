"""How often people leave the predicted regions, with a model fitted on another scene.

python benchmarks/pedestrian_coverage.py FOLDER [--episodes 100]
"""

import argparse
from dataclasses import replace
from itertools import permutations
from pathlib import Path

import gymnasium as gym
import numpy as np
from pedestrian_scenes import BUDGETS, CREDIT, FILES, print_head, print_row, read_scene

from safely_gym.tracks import MotionModel, Recording, fit_model, measure_coverage

LEVELS = np.array([0.9, 0.99, 0.999])
EPISODE_STEPS = 60


def along_tracks(recording: Recording, model: MotionModel) -> np.ndarray:
    """(T, levels): the share of misses, as `safely-gym fit` counts them."""
    coverage = measure_coverage(recording, model)
    return 1 - coverage.real[:, [coverage.levels.index(level) for level in LEVELS]]


def in_episodes(recording: Recording, model: MotionModel, budget: int, episodes: int) -> np.ndarray:
    """The same from the observations of a robot that stands and measures the nearest people.

    Only those people count: of anyone long unmeasured, the region is too wide to miss.
    """
    env = gym.make("Safely/Pedestrians-v0", tracks=recording, model=model, sensors=budget).unwrapped
    people, inflation = env.world.obstacles, env.world.safety.inflation
    transition, push = people.transition[0], people.noise_input[0]
    spread = push @ people.noise[0] @ push.T
    misses, counts = np.zeros((len(inflation), len(LEVELS))), np.zeros((len(inflation), 1))
    for seed in range(episodes):
        mean, covariance, counted, present, truth = _watch(env, seed)
        for t, factor in enumerate(inflation):
            mean, covariance = mean[:-1] @ transition.T, covariance[:-1]
            covariance = transition @ covariance @ transition.T + spread
            counted = counted[:-1] & present[t + 1 :]
            error = (truth[t + 1 :] - mean[..., :2])[counted]
            weights = np.linalg.inv(factor**2 * covariance[counted][:, :2, :2])
            squared = np.einsum("ni,nij,nj->n", error, weights, error)
            misses[t] += (squared[:, None] > -2 * np.log(1 - LEVELS)).sum(axis=0)
            counts[t] += len(squared)
    return misses / counts


def _watch(env: gym.Env, seed: int) -> list[np.ndarray]:
    observation, steps = env.reset(seed=seed)[0], []
    for _ in range(EPISODE_STEPS):
        gaps = np.linalg.norm(
            observation["obstacle_mean"][:, :2] - observation["robot"][:2], axis=1
        )
        nearest = np.argsort(np.where(observation["obstacle_present"], gaps, np.inf))
        observation, *_, info = env.step((np.zeros(2), nearest[: env.world.sensor.budget]))
        beliefs = observation["obstacle_mean"], observation["obstacle_covariance"]
        present = observation["obstacle_present"] == 1
        steps.append((*beliefs, info["measured"], present, info["obstacle_positions"]))
    return [np.array(column) for column in zip(*steps, strict=True)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help=f"holds {', '.join(FILES.values())}")
    parser.add_argument("--episodes", type=int, default=100)
    arguments = parser.parse_args()
    scenes = {scene: read_scene(arguments.folder, scene) for scene in FILES}
    models = {scene: fit_model(recording, calibrate=0.99) for scene, recording in scenes.items()}

    print_head("Fitted on", "Acceleration variance, (m/s²)²", "Inflation at 99 %")
    for scene, model in models.items():
        factors = f"{min(model.inflation):.2f} to {max(model.inflation):.2f}"
        print_row(scene, model.acceleration_variance, factors)
    print("\nMisses of the 90 / 99 / 99.9 % regions, in %, each at its worst horizon:\n")
    print_head("Fitted on", "Tested on", "Gaussian", "Calibrated", "Calibrated, in episodes")
    for fitted, tested in permutations(scenes, 2):
        model, recording = models[fitted], scenes[tested]
        figures = (
            along_tracks(recording, replace(model, inflation=(1.0,))),
            along_tracks(recording, model),
            in_episodes(recording, model, BUDGETS[tested], arguments.episodes),
        )
        cells = ("{:.1f} / {:.2f} / {:.2f}".format(*100 * misses.max(axis=0)) for misses in figures)
        print_row(fitted, tested, *cells)
    print(f"\n{CREDIT}")


if __name__ == "__main__":
    main()
