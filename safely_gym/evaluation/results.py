"""What a benchmark returns."""

import os
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

import pandas as pd

from safely_gym.errors import InputError
from safely_gym.evaluation.journal import COLUMNS, JOURNAL, MEASURES, Journal
from safely_gym.evaluation.settings import SETTINGS, Settings, read_settings
from safely_gym.evaluation.summary import compare, read_sample, summarise


class Results:
    """A benchmark's tables. docs/benchmarking.md lists their columns."""

    def __init__(self, settings: Settings, journal: Journal) -> None:
        self.folder: Path | None = journal.path.parent
        self.settings, self._journal = settings, journal
        self.samples = {
            cell: read_sample(journal, cell, limit) for cell, limit in settings.cells.items()
        }

    @cached_property
    def summary(self) -> pd.DataFrame:
        """One row for each world, budget and agent."""
        return summarise(self.samples)

    @cached_property
    def differences(self) -> pd.DataFrame:
        """One row for each two agents and each metric: `agent` less `baseline`, paired by seed."""
        return compare(self.samples)

    @cached_property
    def episodes(self) -> pd.DataFrame:
        """One row for each episode, as in episodes.csv. It is read when first asked for."""
        rows = ([record.get(name) for name in COLUMNS] for record in self._journal.records())
        frame = pd.DataFrame(rows, columns=list(COLUMNS))
        return frame.astype(dict.fromkeys(MEASURES, float) | {"steps": int})

    @property
    def errors(self) -> int:
        """How many episodes ended in an error."""
        return sum(int(sample.ended("error").sum()) for sample in self.samples.values())

    def caveats(self) -> Iterator[str]:
        """What a reader of the figures should know."""
        planned = self.settings.episodes * len(self.samples)
        done = sum(int(sample.done.sum()) for sample in self.samples.values())
        if done < planned:
            yield f"Unfinished: {done:,} of {planned:,} episodes have run."
        if self.errors:
            yield f"{self.errors:,} of {done:,} episodes ended in an error, and count as failures."
        yield from self.settings.caveats()

    def forget_folder(self) -> None:
        """Read everything now, because the folder is about to go."""
        _ = self.episodes
        self.folder = None

    def __repr__(self) -> str:
        from safely_gym.evaluation.layout import markdown

        return markdown(self)

    _repr_markdown_ = __repr__


def load_results(folder: str | os.PathLike[str]) -> Results:
    """The results in a benchmark's folder, finished or not. Nothing is run or written."""
    path = Path(folder).expanduser().absolute()
    for name in (SETTINGS, JOURNAL):
        if not (path / name).is_file():
            raise InputError(f"{folder}: not a benchmark's folder: it has no {name}.")
    settings = read_settings(path)
    return Results(settings, Journal(path, settings))
