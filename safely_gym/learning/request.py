"""What a user asks to have trained, checked; and the folder that it goes to."""

import hashlib
import os
import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import gymnasium as gym

from safely_gym.envs.vector import FlatVectorEnv
from safely_gym.errors import InputError
from safely_gym.files import locked
from safely_gym.learning.policy_file import POLICY
from safely_gym.learning.settings import MAX_STEPS, Settings, read_settings
from safely_gym.model.walls.occupancy import MappedWalls
from safely_gym.registry import WORLD_NAMES, make_env
from safely_gym.tables import Table

CHECKPOINT = "checkpoint.pt"
MODEL = "model.zip"
STATISTICS = "model_vecnormalize.pkl"
CURVE_TABLE = "curve.csv"
CURVE_PICTURE = "curve.png"


@dataclass(frozen=True, eq=False)
class Request:
    name: str  # the world's
    env_id: str
    options: dict[str, Any]
    settings: Settings
    steps: int
    seed: int
    command: str
    map_files: tuple[Path, ...] = ()  # the YAML file and the image, however the world names them

    def make_vec(self, worlds: int) -> FlatVectorEnv:
        shaping: Any = {"slots": self.settings.slots, "reward": self.settings.reward}
        env: Any = gym.make_vec(self.env_id, worlds, **shaping, **self.options)
        return env

    def identity(self) -> dict[str, Any]:
        """What decides the training, apart from its length. A file counts by its content."""
        settings = asdict(self.settings)
        del settings["threads"]
        for group in ("network", "arguments"):
            settings |= settings.pop(group)
        options = {key: _content(key, value) for key, value in self.options.items()}
        if self.map_files:
            options["map"] = " and ".join(map(_file_content, self.map_files))
        return {"world": self.name, "seed": self.seed} | settings | {"world options": options}


def _content(key: str, value: Any) -> Any:
    if key not in ("world", "tracks", "model") or value in WORLD_NAMES:
        return value
    return _file_content(Path(value))


def _file_content(path: Path) -> str:
    with path.expanduser().open("rb") as file:
        return f"content {hashlib.file_digest(file, 'sha256').hexdigest()[:16]}"


def make_request(
    world: str | os.PathLike[str],
    world_options: Mapping[str, Any],
    algorithm: str,
    steps: int | None,
    seed: int,
    changes: Mapping[str, Any],
    extra_words: list[str],
) -> Request:
    """`extra_words` are the flags that gave `world_options` and `changes`, for the record."""
    env: Any = make_env(world, **world_options)
    name = env.unwrapped.world.name
    walls = env.unwrapped.world.walls
    spec = env.spec
    env.close()
    is_built_in = spec.kwargs["world"] == name
    settings, default_steps = read_settings(algorithm, name if is_built_in else "", changes)
    numbers = Table({"steps": steps, "seed": seed}, ("steps", "seed"), "train")
    steps = numbers.integer("steps", 1, MAX_STEPS, default_steps)
    seed = numbers.integer("seed", 0, 2**32 - 1)
    words = [spec.kwargs["world"], "--algo", algorithm, "--steps", steps, "--seed", seed]
    return Request(
        name=name,
        env_id=spec.id.replace("-v", "Flat-v"),
        options=dict(spec.kwargs),
        settings=settings,
        steps=-(-steps // settings.rollout) * settings.rollout,
        seed=seed,
        command=shlex.join(["safely-gym", "train", *map(str, words), *extra_words]),
        map_files=tuple(walls.map.files) if isinstance(walls, MappedWalls) else (),
    )


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Lock the folder, and refuse one whose results a new training would overwrite."""
    with locked(folder, "training"):
        for name in (POLICY, MODEL, STATISTICS, CURVE_TABLE, CURVE_PICTURE):
            if (folder / name).exists() and not (folder / CHECKPOINT).exists():
                raise InputError(
                    f"{folder} holds a {name}, but no {CHECKPOINT} to resume from. "
                    "Nothing was changed. Choose another --out."
                )
        for name in (CHECKPOINT, POLICY, MODEL, STATISTICS, CURVE_TABLE, CURVE_PICTURE):
            for torn in folder.glob(f".{Path(name).stem}.*.partial{Path(name).suffix}"):
                torn.unlink()  # left by a kill
        yield
