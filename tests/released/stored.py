"""What was run to make the stored folders. The tests repeat it to resume them."""

import dataclasses
from pathlib import Path

import numpy as np

import safely_gym

DATA = Path(__file__).with_name("data")
WORLD = Path(__file__).parents[1] / "model" / "world-v1.toml"

# Each is run in a folder that holds world.toml and model.toml.
BENCHMARK = "benchmark --env Dubins world.toml --agent safely straight --episodes 2 --quiet"
FIT = "fit walkers.csv --calibrate 0.9 --out model.toml"
TRAINING_STEPS = 64


def benchmark_of_objects(out):
    """A benchmark whose world is known only by the digest of a Python object."""
    world = safely_gym.load_world("world.toml")
    return safely_gym.benchmark(world, "straight", episodes=2, out=out, progress=False)


def plain(value):
    """A world or a model as JSON data, without its compiled parts."""
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value)]
        return {x: plain(getattr(value, x)) for x in names if x not in ("function", "tapes")}
    return np.asarray(value).tolist()
