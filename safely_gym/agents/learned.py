"""Agents that follow a trained policy: a shipped one, or the one at a path."""

import os
import shlex
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

from safely_gym.arrays import Floats, Ints
from safely_gym.envs.flat_view import MAX_SLOTS, FlatView
from safely_gym.errors import InputError, unknown_name
from safely_gym.learning.extra import require_sb3
from safely_gym.learning.policy_file import POLICY, is_policy_file, read_policy
from safely_gym.learning.settings import ALGORITHMS, Network, read_network
from safely_gym.model.world import World
from safely_gym.registry import WORLD_NAMES
from safely_gym.resources import AGENTS_FOLDER
from safely_gym.tables import Table


class LearnedAgent:
    """Takes the plain id's observations, and shows its policy the flat view of them."""

    def __init__(self, view: FlatView, actor: Callable) -> None:
        self._view = view
        self._actor = actor

    def reset(self, seed: int | None = None) -> None:
        """It keeps nothing between steps, and draws no random numbers."""

    def act(self, observation: Mapping[str, Floats]) -> tuple[Floats, Ints]:
        return self._view.action(self._actor(self._view.observation(observation)[None])[0])


def shipped_agent(algorithm: str, env: Any, trained_on: str = "") -> LearnedAgent:
    require_sb3()
    world = env.unwrapped.world
    paths = {path.stem: path for path in sorted((AGENTS_FOLDER / algorithm).glob("*.npz"))}
    with _advising(world, algorithm):
        if trained_on != "" and str(trained_on) not in paths:
            raise unknown_name("trained_on", trained_on, paths, algorithm)
        if (trained_on or world.name) not in paths:
            raise InputError(
                f"{algorithm} has no trained policy for {world.name}, only for {', '.join(paths)}."
            )
        return _from_plain_weights(paths[trained_on or world.name], world)


ppo_agent = partial(shipped_agent, "ppo")
sac_agent = partial(shipped_agent, "sac")


def load_agent(path: str | os.PathLike[str], env: Any, **options: Any) -> LearnedAgent:
    """From the folder or the policy.npz of `safely-gym train`, or a Stable-Baselines3 .zip."""
    normalization = Table(options, ["normalization"], os.fspath(path)).get("normalization", None)
    world = env.unwrapped.world
    with _advising(world, "ppo"):
        file = _model_file(Path(path).expanduser())
        is_plain = _holds_plain_weights(file)
        require_sb3()
        if is_plain:
            if normalization is not None:
                raise InputError(f"{file}: it holds its own normalization, so takes no option.")
            return _from_plain_weights(file, world)

        from safely_gym.learning.saved_models import SavedModel

        model = SavedModel(file)
        view = _fitting_view(file, world, model.observed.shape[0], model.acted.shape[0])
    return LearnedAgent(view, model.actor(view, normalization))


def _model_file(path: Path) -> Path:
    if path.is_dir():
        models = sorted(file for file in path.glob("*.zip") if not file.name.startswith("."))
        for file in (path / POLICY, path / "best_model.zip", *(models if len(models) == 1 else ())):
            if file.is_file():
                return file
        if models:
            raise InputError(f"{path}: it holds several models. Name one, such as {models[-1]}.")
        raise InputError(f"{path}: this folder holds no {POLICY} and no .zip model.")
    for file in (path, Path(f"{path}.zip")):
        if file.is_file():
            return file
    raise InputError(f"{path}: there is no such model.")


def _holds_plain_weights(path: Path) -> bool:
    """Told by the content. A file named .npz is never unpickled, whatever it holds."""
    try:
        with zipfile.ZipFile(path) as archive:
            return is_policy_file(archive) or path.suffix.lower() == ".npz"
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        raise InputError(f"{path}: not a model, or a corrupt or incomplete one.") from None


def _from_plain_weights(path: Path, world: World) -> LearnedAgent:
    from safely_gym.learning.policies import actor_from_arrays

    file = read_policy(path)
    table = Table(file.description, file.description, str(path))
    if (algorithm := table.get("algorithm")) not in ALGORITHMS:
        raise unknown_name("algorithm", algorithm, ALGORITHMS, str(path))
    network = read_network(table.table("network", [field.name for field in fields(Network)]))
    sizes = (table.integer(key, 1, 1_000_000) for key in ("observation_size", "action_size"))
    view = _fitting_view(path, world, *sizes)
    if (robot := table.get("robot")) != world.robot.dynamics.model:
        raise InputError(
            f"{path}: trained for the robot model {robot!r}, and {world.name} has "
            f"{world.robot.dynamics.model!r}."
        )
    try:
        return LearnedAgent(view, actor_from_arrays(algorithm, network, view, file.arrays))
    except ValueError as error:
        raise InputError(f"{path}: not a readable policy: {error}.") from None


def _fitting_view(path: Path, world: World, observed: int, acted: int) -> FlatView:
    """The flat view with as many slots as the model gives scores."""
    slots = acted - world.robot.dynamics.control_size
    view = FlatView(world, slots) if 1 <= slots <= MAX_SLOTS else None
    if view is None or view.observation_space.shape != (observed,):
        usual = FlatView(world)
        raise InputError(
            f"{path}: its spaces do not fit {world.name}. It observes {observed} numbers and "
            f"acts with {acted}; this world's flat view has {usual.observation_space.shape[0]} "
            f"and {usual.action_space.shape[0]}, and no other number of slots fits either."
        )
    return view


@contextmanager
def _advising(world: World, algorithm: str) -> Iterator[None]:
    """Ends an error's message with the command that would train a policy for this world."""
    try:
        yield
    except InputError as error:
        source = shlex.quote(world.name if world.name in WORLD_NAMES else f"{world.name}.toml")
        folder = shlex.quote(f"runs/{world.name}-{algorithm}")
        raise InputError(
            f"{error} To train one: `safely-gym train {source} --algo {algorithm} --out {folder}`; "
            f"then use {folder} as the agent."
        ) from None
