"""The Gymnasium ids. Entry points are strings, so that registering loads nothing."""

import os
from pathlib import Path
from typing import Any

import gymnasium as gym

from safely_gym.errors import unknown_name

WORLD_NAMES = ("Cube", "Dubins", "TurtleBot", "Crowd")


def register_environments() -> None:
    for name in WORLD_NAMES:
        gym.register(
            f"Safely/{name}-v0",
            entry_point="safely_gym.envs.single:SafelyEnv",
            vector_entry_point="safely_gym.envs.vector:SafelyVectorEnv",
            kwargs={"world": name},
        )
        gym.register(
            f"Safely/{name}Flat-v0",
            entry_point="safely_gym.envs.flat:FlatEnv",
            vector_entry_point="safely_gym.envs.vector:FlatVectorEnv",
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
    return gym.make(f"Safely/{name}-v0", **source | given)
