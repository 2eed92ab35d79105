"""A file's rows, parsed but still in the file's own units and order."""

from dataclasses import dataclass

from safely_gym.arrays import Floats, Ints
from safely_gym.tracks.columns import Layout


@dataclass(frozen=True, eq=False)
class Rows:
    source: str
    layout: Layout
    ids: tuple[str, ...]
    person: Ints  # (R,): an index into `ids`
    numbers: dict[str, Floats]  # (R,) for each role but the id; only z may hold NaN
    lines: Ints  # (R,): where each row is in the file, from 1
    fps: float | None = None  # as the file states it
    unit: str | None = None  # as the file's comments state it
    line_word: str = "line"  # "column" in a file of four long rows

    def where(self, row: int) -> str:
        return f"{self.source}, {self.line_word} {self.lines[row]}"
