"""A benchmark as it was asked for, checked before any episode runs."""

import pickle
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import cloudpickle

from safely_gym.errors import InputError
from safely_gym.evaluation.running.entries import Entry, agent_entries, world_entries
from safely_gym.evaluation.running.jobs import Job
from safely_gym.evaluation.storing.journal import TRACED_SEEDS
from safely_gym.evaluation.storing.settings import MAX_CELLS, MAX_EPISODES, MAX_ROWS, Cell
from safely_gym.seeds import TUNING_SEEDS
from safely_gym.tables import Table

MAX_SEED = 2**32 - 1


@dataclass(frozen=True, eq=False)
class Request:
    """The worlds and agents by label, and the episodes that they are to run."""

    worlds: dict[str, Entry]
    agents: dict[str, Entry]
    budgets: list[int | None]  # None stands for each world's own
    seeds: range
    step_timeout: float
    pickles: dict[Entry, bytes]

    def checks(self) -> list[Job]:
        """One job for each cell, which only builds its world and its agent."""
        cells = product(self.worlds, self.budgets, self.agents)
        return [self._job(env, agent, sensors) for env, sensors, agent in cells]

    def episodes(self, missing: Mapping[Cell, Any]) -> Iterator[Job]:
        """World by world. Agents take turns, so that a busy spell slows all of them alike."""
        for env, sensors in dict.fromkeys((cell.env, cell.sensors) for cell in missing):
            for index, seed in enumerate(self.seeds):
                for agent in self.agents:
                    if missing[Cell(env, agent, sensors)][index]:
                        yield self._job(env, agent, sensors, seed, index < TRACED_SEEDS)

    def _job(
        self, env: str, agent: str, sensors: Any, seed: int | None = None, traced: bool = False
    ) -> Job:
        pickles = self.pickles[self.worlds[env]], self.pickles[self.agents[agent]]
        return Job(env, agent, sensors, *pickles, self.step_timeout, seed, traced)


def make_request(
    envs: Any, agents: Any, sensors: Any, numbers: Table, world_options: Mapping[str, Any]
) -> Request:
    """Check the arguments of `benchmark`. `numbers` holds seed, episodes and step_timeout."""
    first = numbers.integer("seed", 0, MAX_SEED - MAX_EPISODES)
    seeds = range(first, first + numbers.integer("episodes", 1, MAX_EPISODES))
    if seeds[0] < TUNING_SEEDS <= seeds[-1]:
        raise InputError(
            f"Seeds {seeds[0]:,} to {seeds[-1]:,} mix evaluation seeds with those for training "
            f"and tuning, which start at {TUNING_SEEDS:,}. Stay on one side."
        )
    shared = {name: value for name, value in world_options.items() if value is not None}
    worlds = world_entries(envs, shared)
    players = agent_entries(agents)
    budgets = _budgets(sensors)
    for label, entry in worlds.items():
        if sensors is not None and "sensors" in entry.options:
            raise InputError(f"sensors is given both for {label!r} and for every world.")
    cells = len(worlds) * len(players) * len(budgets)
    if cells > MAX_CELLS or cells * len(seeds) > MAX_ROWS:
        raise InputError(
            f"{cells:,} combinations of world, budget and agent with {len(seeds):,} episodes each "
            f"are past the limits of {MAX_CELLS:,} combinations and {MAX_ROWS:,} episodes in all."
        )
    pickles = {entry: _pickled(entry) for entry in (*worlds.values(), *players.values())}
    return Request(worlds, players, budgets, seeds, numbers.positive("step_timeout"), pickles)


def _budgets(sensors: Any) -> list[int | None]:
    if sensors is None:
        return [None]
    is_sweep = isinstance(sensors, Iterable) and not isinstance(sensors, str)
    budgets = {
        Table({"sensors": budget}, ["sensors"], "benchmark").integer("sensors", 1, 1_000_000)
        for budget in (sensors if is_sweep else [sensors])
    }
    if not budgets:
        raise InputError("benchmark: sensors is empty. Leave it out for each world's own budget.")
    return [*sorted(budgets)]


def _pickled(entry: Entry) -> bytes:
    try:
        return cloudpickle.dumps(entry)
    except (pickle.PicklingError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{entry.label!r} cannot be sent to a worker process: {error}") from None
