"""The Gymnasium ids. Entry points are strings, so that registering loads nothing."""

import os
from pathlib import Path
from typing import Any

import gymnasium as gym

from safely_gym.errors import unknown_name

WORLD_NAMES = ("Cube", "Dubins", "TurtleBot", "Crowd", "Pedestrians", "Plaza", "Indoor")

# The single, vector, flat and flat vector classes.
_CLASSES = ("single:SafelyEnv", "vector:SafelyVectorEnv", "flat:FlatEnv", "vector:FlatVectorEnv")
_PEDESTRIAN_CLASSES = tuple(
    f"pedestrians:Pedestrians{kind}Env" for kind in ("", "Vector", "Flat", "FlatVector")
)


def register_environments() -> None:
    for name in WORLD_NAMES:
        classes = _PEDESTRIAN_CLASSES if name == "Pedestrians" else _CLASSES
        single, vector, flat, flat_vector = (f"safely_gym.envs.{each}" for each in classes)
        gym.register(
            f"Safely/{name}-v0",
            entry_point=single,
            vector_entry_point=vector,
            kwargs={"world": name},
        )
        gym.register(
            f"Safely/{name}Flat-v0",
            entry_point=flat,
            vector_entry_point=flat_vector,
            kwargs={"world": name},
        )


def resolve_world(world: str | os.PathLike[str]) -> tuple[str, dict[str, Any]]:
    """The built-in name and `gym.make` options for "Cube", "Safely/Cube-v0" or a file's path."""
    text = os.fspath(world)
    short = text.removeprefix("safely_gym:").removeprefix("Safely/").removesuffix("-v0")
    for name in WORLD_NAMES:
        if short.lower() == name.lower():
            return name, {}
    path = Path(text)
    if path.suffix or path.is_file() or (short == text and len(path.parts) > 1):
        return WORLD_NAMES[0], {"world": text}
    raise unknown_name("world", short, WORLD_NAMES)


def make_env(world: str | os.PathLike[str], **options: Any) -> gym.Env:
    """`gym.make` for a short name, an id or a path. Options that are None are left out."""
    name, source = resolve_world(world)
    given = {key: value for key, value in options.items() if value is not None}
    if source and "tracks" in given:
        name = "Pedestrians"  # a world file's robot among recorded people
    return gym.make(f"Safely/{name}-v0", **source | given)
