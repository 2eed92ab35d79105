"""What a results folder was run with, and whether another run may add to it."""

import json
import os
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from safely_gym.errors import InputError, brief
from safely_gym.evaluation.storing.inputs import changed_inputs, users_inputs
from safely_gym.files import read_text, replacing
from safely_gym.seeds import TUNING_SEEDS

FORMAT = 1
SETTINGS = "settings.json"
MAX_EPISODES = 1_000_000
MAX_ROWS = 10_000_000
MAX_CELLS = 2_000

_MAX_BYTES = 50_000_000


class Cell(NamedTuple):
    """One line of the summary."""

    env: str
    agent: str
    sensors: int


@dataclass(frozen=True, eq=False)
class Settings:
    """What settings.json holds."""

    worlds: dict[str, Any]  # by label: the source and the options
    agents: dict[str, Any]
    seed: int
    episodes: int
    step_timeout: float
    cells: dict[Cell, int]  # in the order of the tables, each with its world's step limit
    inputs: dict[str, str]  # digests of files and code
    runs: list[dict[str, Any]] = field(default_factory=list)  # when, where and on which versions

    @property
    def seeds(self) -> range:
        return range(self.seed, self.seed + self.episodes)

    @property
    def mixes_releases(self) -> bool:
        """Whether the runs were made by more than one release of safely-gym."""
        return len({_release(run) for run in self.runs}) > 1

    def caveats(self) -> Iterator[str]:
        """What a reader of the figures should know."""
        if self.seed >= TUNING_SEEDS:
            yield (
                f"Seeds from {TUNING_SEEDS:,} up are for training and tuning. "
                f"Publish figures from seeds below that."
            )
        machines = [run["machine"] for run in self.runs]
        names = dict.fromkeys(name for machine in machines for name in machine)
        if mixed := [x for x in names if len({m[x] for m in machines if x in m}) > 1]:
            yield f"These episodes come from runs that differ in: {', '.join(mixed)}."
        if self.mixes_releases:
            yield (
                "These episodes come from different releases of safely-gym, whose built-in agents "
                "may act differently. Publish figures from one release."
            )


def _release(run: dict[str, Any]) -> tuple[str | None, bool]:
    """What tells releases apart. The first one did not note the agents' defaults with each run."""
    return run["machine"].get("safely-gym"), "defaults" in run


def write_settings(folder: Path, settings: Settings) -> None:
    """Replace the folder's settings.json, whole or not at all."""
    cells = [cell._asdict() | {"max_steps": limit} for cell, limit in settings.cells.items()]
    data = {"format": FORMAT} | vars(settings) | {"cells": cells}
    with replacing(folder / SETTINGS) as partial, partial.open("w", encoding="utf-8") as file:
        file.write(json.dumps(data, indent=2) + "\n")
        file.flush()
        os.fsync(file.fileno())


def read_settings(folder: Path) -> Settings:
    """The folder's settings.json. A damaged or a newer one is an InputError."""
    path = folder / SETTINGS
    text = read_text(path, _MAX_BYTES)
    try:
        data = json.loads(text)
        if (version := data["format"]) > FORMAT:
            raise InputError(
                f"{folder}: written in format {version} by a newer safely-gym. This one reads up "
                f"to format {FORMAT}: upgrade it."
            )
        cells = {
            Cell(str(x["env"]), str(x["agent"]), int(x["sensors"])): int(x["max_steps"])
            for x in data["cells"]
        }
        settings = Settings(
            worlds={cell.env: dict(data["worlds"][cell.env]) for cell in cells},
            agents={cell.agent: dict(data["agents"][cell.agent]) for cell in cells},
            seed=int(data["seed"]),
            episodes=int(data["episodes"]),
            step_timeout=float(data["step_timeout"]),
            cells=cells,
            inputs=dict(data["inputs"]),
            runs=[run | {"machine": dict(run["machine"])} for run in data["runs"]],
        )
        if not 0 < settings.episodes * len(cells) <= MAX_ROWS or settings.episodes < 1:
            raise ValueError("the number of episodes is out of range")
    except InputError:
        raise
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
        raise InputError(
            f"{path}: damaged, or not a benchmark's settings ({type(error).__name__}: {error})."
        ) from None
    return settings


def continued(folder: Path, old: Settings, new: Settings, extend: bool) -> Settings:
    """The settings under which `new` goes on from `old`, if it may."""
    if old.runs and _release(old.runs[-1]) != _release(new.runs[-1]):
        # An upgrade changes our own files, as it does a library's. The report says so.
        old = replace(old, inputs=users_inputs(old.inputs))
    conflicts, additions = _differences(old, new)
    if conflicts:
        raise InputError(
            f"{folder} holds a benchmark with other settings: {_listed(conflicts)}. "
            f"Nothing was changed. Choose another folder."
        )
    if additions and not extend:
        raise InputError(
            f"{folder} holds a smaller benchmark: {_listed(additions)}. Nothing was changed. "
            f"Add to it with --extend (extend=True in Python), or choose another folder."
        )
    # An agent stays described as it was when the folder was begun.
    agents = {label: old.agents.get(label, entry) for label, entry in new.agents.items()}
    return replace(new, agents=agents, inputs=new.inputs | old.inputs, runs=old.runs + new.runs)


def _differences(old: Settings, new: Settings) -> tuple[list[str], list[str]]:
    """Those that make the saved rows wrong or leave them out, and those that only add rows."""
    conflicts = [f"{name} changed" for name in changed_inputs(old.inputs, new.inputs)]
    additions = []
    for kind, before, now in (("world", old.worlds, new.worlds), ("agent", old.agents, new.agents)):
        additions += [f"the {kind} {label!r} is new" for label in now if label not in before]
        for label in before:
            if label not in now:
                conflicts.append(f"the {kind} {label!r} is left out")
            else:
                # The defaults of a built-in agent are among the inputs, by their digest.
                for part in ("source", "options"):
                    where = f"the {kind} {label!r}"
                    conflicts += _changes(where, before[label].get(part), now[label].get(part))
    for label in (label for label in old.worlds if label in new.worlds):
        had, has = ({c.sensors for c in x.cells if c.env == label} for x in (old, new))
        if had != has:
            change = f"sensors on {label!r} were {sorted(had)} and are now {sorted(has)}"
            (additions if had < has else conflicts).append(change)
    if old.seeds != new.seeds:
        wider = old.seeds[0] in new.seeds and old.seeds[-1] in new.seeds
        (additions if wider else conflicts).append(
            f"it has {old.episodes} episodes from seed {old.seed}, "
            f"not {new.episodes} from seed {new.seed}"
        )
    if old.step_timeout != new.step_timeout:
        (additions if old.step_timeout < new.step_timeout else conflicts).append(
            f"its step timeout is {old.step_timeout:g} s, not {new.step_timeout:g} s"
        )
    return conflicts, additions


def _changes(where: str, before: Any, now: Any) -> Iterator[str]:
    if isinstance(before, dict) and isinstance(now, dict):
        for key in before | now:
            yield from _changes(f"{where}, {brief(key)},", before.get(key), now.get(key))
    elif before != now:
        was, given = ("not given" if x is None else brief(x) for x in (before, now))
        yield f"{where} was {was} and is now {given}"


def _listed(differences: list[str]) -> str:
    more = f"; and {len(differences) - 6} more" if len(differences) > 6 else ""
    return "; ".join(differences[:6]) + more
