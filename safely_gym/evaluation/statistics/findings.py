"""All that a benchmark's episodes show."""

from collections.abc import Iterator
from functools import cached_property

import pandas as pd

from safely_gym.evaluation.statistics.summary import compare, read_sample, summarise
from safely_gym.evaluation.storing.journal import Journal
from safely_gym.evaluation.storing.settings import Settings


class Findings:
    """The statistics of the episodes in `journal`, which were run under `settings`."""

    def __init__(self, settings: Settings, journal: Journal) -> None:
        self.settings = settings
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
