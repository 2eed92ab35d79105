"""A generated crowd, for when there is no recording."""

from functools import cache

import numpy as np

from safely_gym.tracks.recording import Recording

_PLAZA = np.array([14.0, 8.0])  # m
_INTERVAL = 0.4  # s between samples


@cache
def synthetic_crowd(people: int = 160, duration: float = 300.0, seed: int = 0) -> Recording:
    """People who cross a plaza, most of them lengthwise, on gently wandering paths."""
    generator = np.random.default_rng(seed)
    entries = np.sort(generator.integers(round(duration / _INTERVAL), size=people))
    paths = [_walk(generator) for _ in range(people)]
    steps = [entry + np.arange(len(path)) for entry, path in zip(entries, paths, strict=True)]
    return Recording(
        name="synthetic crowd",
        ids=tuple(map(str, range(people))),
        person=np.repeat(np.arange(people), [len(path) for path in paths]),
        time=np.concatenate(steps) * _INTERVAL,
        position=np.concatenate(paths),
    )


def _walk(generator: np.random.Generator) -> np.ndarray:
    axis = int(generator.random() < 0.15)
    ends = generator.uniform(0.15, 0.85, (2, 2))
    ends[:, axis] = generator.permutation(2)
    start, end = ends * _PLAZA
    length, speed = np.linalg.norm(end - start), generator.uniform(0.8, 1.5)
    velocities = np.tile((end - start) * speed / length, (int(length / speed / _INTERVAL), 1))
    sway = np.zeros(2)
    for velocity in velocities:
        sway = 0.85 * sway + generator.normal(0, 0.08, 2)
        velocity += sway
    return start + _INTERVAL * np.cumsum(np.vstack([np.zeros(2), velocities]), axis=0)
