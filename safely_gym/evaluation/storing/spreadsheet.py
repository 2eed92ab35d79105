"""CSV files that a spreadsheet opens safely, and episodes.csv among them."""

import csv
import io
import math
from collections.abc import Callable, Iterable
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from safely_gym.evaluation.storing.journal import COLUMNS, FIRST_COLUMNS, Journal, Record
from safely_gym.files import replacing

EPISODES = "episodes.csv"

_FORMULA_MARKS = tuple("=+-@＝＋－＠")


def csv_line(values: Iterable[Any]) -> bytes:
    """One row in UTF-8, in which no text can be taken for a formula."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(map(_field, values))
    return text.getvalue().encode("utf-8", "replace")


def _field(value: Any) -> Any:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.10g}"
    if isinstance(value, str) and value.lstrip().startswith(_FORMULA_MARKS):
        return "'" + value
    return value


def episode_line(record: Record, columns: Iterable[str] = COLUMNS) -> bytes:
    """A record's row in episodes.csv."""
    return csv_line(record.get(name) for name in columns)


def write_csv(path: Path, header: Iterable[str], lines: Iterable[bytes]) -> None:
    """Replace `path`, whole or not at all. `lines` come from `csv_line`."""
    with replacing(path) as partial, partial.open("wb") as file:
        file.write(csv_line(header))
        file.writelines(lines)


def write_episodes(journal: Journal, notify: Callable[[str], None]) -> None:
    """Write episodes.csv in order. One that somebody has changed is first put aside."""
    path = journal.path.with_name(EPISODES)
    if path.exists() and not _is_as_written(path, journal):
        names = (path.with_name(f"episodes.edited-{number}.csv") for number in count(1))
        kept = path.rename(next(name for name in names if not name.exists()))
        notify(
            f"{path} was changed by another program. It is kept as {kept.name}, and written "
            f"again from {journal.path.name}."
        )
    write_csv(path, COLUMNS, map(episode_line, journal.records()))


def _is_as_written(path: Path, journal: Journal) -> bool:
    """Whether it holds nothing but our own lines, of which the last may be torn."""
    last = b""

    def whole_lines(file: Iterable[bytes]) -> Iterable[int]:
        nonlocal last
        for last in file:
            if last.endswith(b"\n"):
                yield hash(last)

    with path.open("rb") as file:
        header = file.readline()
        # An earlier release wrote fewer columns.
        columns = COLUMNS[: max(header.count(b",") + 1, len(FIRST_COLUMNS))]
        if not csv_line(columns).startswith(header):
            return False
        found = np.fromiter(whole_lines(file), np.int64)
    written = np.fromiter((hash(episode_line(x, columns)) for x in journal.history()), np.int64)
    is_torn = last and not last.endswith(b"\n")
    if is_torn and not any(episode_line(x, columns).startswith(last) for x in journal.history()):
        return False
    return bool(np.isin(found, written).all())
