"""From a file to a checked recording in metres and seconds."""

import os
import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from safely_gym.arrays import Floats, Ints
from safely_gym.errors import InputError, brief, unknown_name
from safely_gym.files import read_text
from safely_gym.tables import Table
from safely_gym.tracks import plausibility
from safely_gym.tracks.columns import METRES, SECONDS, as_option, unit_named
from safely_gym.tracks.delimited import read_delimited
from safely_gym.tracks.recording import Recording
from safely_gym.tracks.rows import Rows
from safely_gym.tracks.trajnet import read_trajnet

MAX_BYTES = 300_000_000
MAX_ROWS = 5_000_000

_SAME_PLACE = 1e-3  # m: two rows this close are one sample, written twice


def read_tracks(
    path: str | os.PathLike[str],
    fps: float | None = None,
    *,
    unit: str | float | None = None,
    columns: str | Sequence[str] | None = None,
    unchecked: bool = False,
) -> Recording:
    """Read a recording. Printing the result shows its summary. See docs/pedestrians.md.

    `fps` is the frame numbers per second. `unit` is "m", "cm", "mm", "ft" or the metres in one
    unit. `columns` names the columns in order, as in "id,frame,x,_,y". Each replaces what the
    file states. `unchecked` accepts speeds and extents that people on foot do not have.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"tracks must be a file's path, not {brief(path)}.")
    source, given = os.fspath(path), {"fps": fps, "unchecked": unchecked}
    options = Table(given, given, source)
    rate = options.positive("fps") if "fps" in options else None
    scale, names = _given_scale(unit, source), _given_names(columns)
    rows = _read_rows(source, names)
    if is_checked := not options.flag("unchecked", False):
        plausibility.check_columns(rows)
    time, rate = _seconds(rows, rate)
    position = np.column_stack([rows.numbers["x"], rows.numbers["y"]])
    scales = _scales(rows, scale)
    position *= scales
    order = _without_duplicates(rows, time, position)
    recording = Recording(
        Path(source).name, rows.ids, rows.person[order], time[order], position[order]
    )
    if len(order) == len(rows.ids):
        raise InputError(
            f"{source}: nobody has two samples, so nobody moves. Is the id in another column? "
            f"They were read as columns={as_option(rows.layout)!r} (--columns)."
        )
    if is_checked:
        plausibility.check_motion(recording, rows, order, rate, scales[0])
    return recording


def _given_scale(unit: object, source: str) -> float | None:
    if unit is None:
        return None
    if isinstance(unit, str):
        if (name := unit_named(unit.strip().lower())) in METRES:
            return METRES[name]
        try:
            unit = float(unit)
        except ValueError:
            error = unknown_name("unit", unit, METRES, source)
            raise InputError(f"{error} Or give the metres in one unit as a number.") from None
    return Table({"unit": unit}, ["unit"], source).positive("unit")


def _given_names(columns: object) -> list[str] | None:
    if isinstance(columns, str):
        return re.split(r"\s*,\s*|\s+", columns.strip())
    if columns is None:
        return None
    if isinstance(columns, list | tuple) and all(isinstance(name, str) for name in columns):
        return list(columns)
    raise InputError(f"columns must be names such as 'frame,id,x,y', not {brief(columns)}.")


def _read_rows(source: str, names: list[str] | None) -> Rows:
    text = read_text(source, MAX_BYTES)
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"{source}: more than the limit of {MAX_ROWS:,} lines. Split it by time.")
    if not re.search(r'^[ \t]*\{\s*"', text[:100_000], re.MULTILINE):
        return read_delimited(text, source, names, MAX_ROWS)
    if names:
        raise InputError(f"{source}: columns is for tables, and this file is JSON.")
    return read_trajnet(text, source)


def _seconds(rows: Rows, given: float | None) -> tuple[Floats, float | None]:
    """Each row's time, and the frame rate if that was used."""
    rate, frames, clock = given or rows.fps, rows.numbers.get("frame"), rows.numbers.get("time")
    if clock is not None:
        unit = rows.layout["time"].unit or "s"
        if unit not in SECONDS:
            raise unknown_name("unit of time", unit, SECONDS, rows.source)
        clock = clock * SECONDS[unit]
        if frames is None or rate is None:
            return clock, None
    assert frames is not None  # a layout has one or the other
    if len(broken := np.flatnonzero(np.abs(frames - np.rint(frames)) > 1e-3)):
        read_as, swapped = as_option(rows.layout), plausibility.smoother_columns(rows)
        cause = "The columns are likely swapped" if swapped else "If that column holds seconds"
        raise InputError(
            f"{rows.where(broken[0])}: the frame {frames[broken[0]]:g} is not a whole number. "
            f"{cause}: pass columns={swapped or read_as.replace('frame', 'time')!r} (--columns)."
        )
    if rate is None:
        raise InputError(
            f"{rows.source}: counts frames, and does not say how many make a second. Pass fps= "
            "(--fps): the frame numbers per second, which may be more than the samples per second."
        )
    if (
        clock is not None
        and abs(np.ptp(frames) / rate - np.ptp(clock)) > 0.02 * np.ptp(clock) + 0.1
    ):
        raise InputError(
            f"{rows.source}: its frames span {np.ptp(frames) / rate:g} s at fps={rate:g}, but its "
            f"times span {np.ptp(clock):g} s. Mend fps, or skip one of the two with columns=."
        )
    if rows.fps and abs(rate / rows.fps - 1) > 1e-3:
        warnings.warn(f"{rows.source} states {rows.fps:g} fps; using {rate:g}.", stacklevel=3)
    return frames / rate, rate


def _scales(rows: Rows, given: float | None) -> list[float]:
    """The metres in one unit of x and of y."""
    if given is not None:
        return [given, given]
    x, y = rows.layout["x"].unit, rows.layout["y"].unit
    units = [x or y or rows.unit or "m", y or x or rows.unit or "m"]
    if not set(units) <= set(METRES):
        raise InputError(
            f"{rows.source}: its positions are in pixels or another unit that is no length. Pass "
            "the metres in one unit as unit= (--unit), or project them onto the ground first."
        )
    return [METRES[unit] for unit in units]


def _without_duplicates(rows: Rows, time: Floats, position: Floats) -> Ints:
    """The rows in order of person and time, each sample once."""
    order = np.lexsort((time, rows.person))
    again = (np.diff(rows.person[order]) == 0) & (np.diff(time[order]) == 0)
    earlier, later = order[:-1][again], order[1:][again]
    conflicts = np.abs(position[later] - position[earlier]).max(axis=1) > _SAME_PLACE
    if conflicts.any():
        first = np.argmin(np.where(conflicts, later, len(order)))
        many = f" {conflicts.sum():,} rows conflict like this." if conflicts.sum() > 1 else ""
        raise InputError(
            f"{rows.where(later[first])}: a conflicting duplicate. Person "
            f"{brief(rows.ids[rows.person[later[first]]])} is elsewhere at the same time on "
            f"{rows.line_word} {rows.lines[earlier[first]]}.{many} Delete one, or check the "
            f"columns, read as columns={as_option(rows.layout)!r} (--columns)."
        )
    return order[np.append(True, ~again)]
