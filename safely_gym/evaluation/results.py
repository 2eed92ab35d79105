"""What a benchmark returns."""

import os
from functools import cached_property
from pathlib import Path

import pandas as pd

from safely_gym.errors import InputError
from safely_gym.evaluation.report.layout import markdown
from safely_gym.evaluation.statistics.findings import Findings
from safely_gym.evaluation.storing.journal import COLUMNS, JOURNAL, MEASURES, Journal
from safely_gym.evaluation.storing.settings import SETTINGS, Settings, read_settings


class Results(Findings):
    """A benchmark's tables. docs/benchmarking.md lists their columns."""

    def __init__(self, settings: Settings, journal: Journal) -> None:
        super().__init__(settings, journal)
        self.folder: Path | None = journal.path.parent
        self._journal = journal

    @cached_property
    def episodes(self) -> pd.DataFrame:
        """One row for each episode, as in episodes.csv. It is read when first asked for."""
        rows = ([record.get(name) for name in COLUMNS] for record in self._journal.records())
        frame = pd.DataFrame(rows, columns=list(COLUMNS))
        return frame.astype(dict.fromkeys(MEASURES, float) | {"steps": int})

    def forget_folder(self) -> None:
        """Read everything now, because the folder is about to go."""
        _ = self.episodes
        self.folder = None

    def __repr__(self) -> str:
        return markdown(self)

    _repr_markdown_ = __repr__


def load_results(folder: str | os.PathLike[str]) -> Results:
    """The results in a benchmark's folder, finished or not. Nothing is run or written.

    Args:
        folder: What was given as `out` to `benchmark`, or as --out to the command.

    Returns:
        The tables `summary`, `differences` and `episodes`, as `benchmark` returns them.
    """
    path = Path(folder).expanduser().absolute()
    for name in (SETTINGS, JOURNAL):
        if not (path / name).is_file():
            raise InputError(f"{folder}: not a benchmark's folder: it has no {name}.")
    settings = read_settings(path)
    return Results(settings, Journal(path, settings))
