"""Reading a text table of tracks, with pandas as the parser."""

import io
import re
import warnings
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pandas as pd

from safely_gym.arrays import Floats, Ints
from safely_gym.errors import InputError, brief
from safely_gym.tracks import dialect as dialects
from safely_gym.tracks.columns import Layout, count_roles, layout_of
from safely_gym.tracks.dialect import COMMENT, NUMBER, TRAILING_COMMENT, WHITESPACE, Dialect, split
from safely_gym.tracks.rows import Rows

MAX_COLUMNS = 100

_LOOKALIKES = {"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\u200b": "", "\ufeff": ""}


def read_delimited(text: str, source: str, columns: list[str] | None, max_rows: int) -> Rows:
    for odd, plain in _LOOKALIKES.items():
        text = text.replace(odd, plain)
    dialect = dialects.sniff(text, source)
    stated = dialects.stated_rate(dialect.remarks, source), dialects.stated_unit(dialect.remarks)
    body = text.split("\n", dialect.first_row)[-1]
    if any(mark in body for mark in ("#", "%", "//", "```")):
        body = TRAILING_COMMENT.sub("", COMMENT.sub("", body))
    word = "line"
    if columns:
        dialect = replace(dialect, binding_header=False)
    if long_rows := _four_long_rows(body, dialect, source, max_rows):
        labels = [row[0] for row in long_rows]
        skip = int(count_roles(labels) >= 3)
        body = "\n".join(map("\t".join, zip(*(row[skip:] for row in long_rows), strict=True)))
        header = labels if skip else ["frame", "id", "y", "x"]
        dialect = replace(dialect, separator="\t", first_row=skip, width=4, header=header)
        word = "column"
    if dialect.width > MAX_COLUMNS:
        raise _too_wide(source)
    names = columns or dialect.header or _usual_names(dialect, source, stated[0] is not None)
    named_at = f"line {dialect.header_line}" if columns is None else "the option columns"
    layout = layout_of(names, f"{source}, {named_at}")
    is_spaced = dialect.separator == WHITESPACE
    if columns is None and is_spaced and dialect.binding_header and len(names) != dialect.width:
        raise InputError(
            f"{source}, {named_at}: has {len(names)} names for {dialect.width} columns. Name them "
            "in order, with _ for one to skip: columns='_,frame,id,x,y' (--columns)."
        )
    table = _parse(body, dialect, layout, source)
    lines = table.index.to_numpy(dtype=np.int64) + dialect.first_row + 1
    rows = Rows(source, layout, (), lines[:0], {}, lines, *stated, word)
    _check_widths(table, dialect, rows)
    numbers = {
        role: _numbers(table[column.index], role, dialect.decimal, rows)
        for role, column in layout.items()
        if role != "id"
    }
    if names is not columns and names is not dialect.header and len(names) == 8:
        _check_obsmat(numbers["z"], source)
    ids, person = identify(table[layout["id"].index], rows)
    return replace(rows, ids=ids, person=person, numbers=numbers)


def _four_long_rows(body: str, dialect: Dialect, source: str, limit: int) -> list[list[str]] | None:
    """The rows of a file that has a column for each sample, as Social LSTM's have."""
    if dialect.header or dialect.width <= 4:
        return None
    lines = [line for line in body.split("\n", 100) if re.search(r"\w", line)]
    if len(lines) != 4:
        return None
    if len(lines[0].split(dialect.separator.strip(" ") or None, limit)) > limit:
        raise InputError(f"{source}: more than the limit of {limit:,} samples.")
    rows = [split(line, dialect.separator) for line in lines]
    if dialect.width <= 8 and any(re.search(r"[.,]\d*[1-9]\d*$", field) for field in rows[0]):
        return None  # four ordinary rows: the first holds coordinates, so it is not of frames
    if len({len(row) for row in rows}) > 1:
        raise InputError(f"{source}: its four rows differ in length: {[len(r) for r in rows]}.")
    return rows


def _usual_names(dialect: Dialect, source: str, states_rate: bool) -> list[str]:
    """The columns of the families that come without a header."""
    if dialect.width == 4:
        return ["frame", "id", "x", "y"]
    if dialect.width == 5:
        return ["id", "frame", "x", "y", "z"] if states_rate else ["frame", "id", "x", "y", "z"]
    if dialect.width == 8:
        return ["frame", "id", "x", "z", "y", "_", "_", "_"]
    raise _unnamed(source, dialect.width)


def _check_obsmat(height: Floats, source: str) -> None:
    if np.any(height != height[0]):
        raise _unnamed(source, 8)


def _unnamed(source: str, width: int) -> InputError:
    return InputError(
        f"{source}: has {width} columns and no header that names them. Name them in order, with _ "
        "for one to skip: columns='frame,id,x,y' (--columns). If commas serve both as separator "
        "and as decimal mark, save the file with semicolons."
    )


def _too_wide(source: str) -> InputError:
    return InputError(
        f"{source}: more than the limit of {MAX_COLUMNS} columns. A file with a column for each "
        "sample must have four rows: frame, id, y and x."
    )


def _parse(body: str, dialect: Dialect, layout: Layout, source: str) -> pd.DataFrame:
    """The rows that are not empty, indexed by their line in `body`."""
    needed = 1 + max(column.index for column in layout.values())
    marks = 0
    if dialect.separator != WHITESPACE:
        marks = max(line.count(dialect.separator) for line in body[:100_000].split("\n"))
    width = max(dialect.width, len(dialect.header or ()), needed, marks + 1) + 1
    if width > MAX_COLUMNS + 1:
        raise _too_wide(source)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            # pandas lets its first row be of any length, so it gets an empty one.
            table = pd.read_csv(
                io.BytesIO(b'""\n' + body.encode(errors="replace")),
                sep=r"\s+" if dialect.separator == WHITESPACE else dialect.separator,
                decimal=dialect.decimal,
                names=range(width),
                dtype={layout["id"].index: object},
                index_col=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                keep_default_na=False,
                na_values=[""],
            )
    except pd.errors.ParserError as error:
        if found := re.search(r"in line (\d+), saw (\d+)", str(error)):
            raise InputError(
                f"{source}, line {int(found[1]) + dialect.first_row - 1}: has {found[2]} fields, "
                f"where other rows have {dialect.width}."
            ) from None
        raise InputError(f"{source}: a quotation mark is not closed: {brief(error)}.") from None
    table.index -= 1
    return table.dropna(how="all")


def _check_widths(table: pd.DataFrame, dialect: Dialect, rows: Rows) -> None:
    """A field too many or too few would shift the others into the wrong columns."""
    filled = table.notna().to_numpy()
    widths = filled.shape[1] - np.argmax(filled[:, ::-1], axis=1)
    if dialect.separator == WHITESPACE:
        wanted, wrong = dialect.width, widths != dialect.width
    else:
        wanted = max(len(dialect.header or ()), 0 if dialect.binding_header else dialect.width)
        wrong = widths > wanted
    if wrong.any():
        row = int(np.argmax(wrong))
        raise InputError(
            f"{rows.where(row)}: has {widths[row]} fields, not {wanted}."
            + (" Are commas also its decimal mark?" if dialect.separator == "," else "")
        )


def _numbers(column: pd.Series, role: str, decimal: str, rows: Rows) -> Floats:
    if column.dtype.kind in "iuf":
        values = column.to_numpy(dtype=np.float64)
    else:
        values = np.array([_number(cell, decimal) for cell in column.tolist()])
    bad = np.flatnonzero(~(np.abs(values) < 1e20))
    if len(bad) and role != "z":
        cell = column.iloc[bad[0]]
        problem = "is missing" if pd.isna(cell) else f"is {brief(str(cell))}, not a finite number"
        if isinstance(cell, str) and ("," if decimal == "." else ".") in cell:
            problem += f" with this file's decimal mark, {decimal!r}"
        others = f" ({len(bad):,} rows are like this)" if len(bad) > 1 else ""
        raise InputError(f"{rows.where(bad[0])}: {role} {problem}{others}. Mend or delete it.")
    return values


def _number(cell: object, decimal: str) -> float:
    if not isinstance(cell, str):
        return cell if isinstance(cell, float) or type(cell) is int else np.nan
    text = cell.strip()
    if not NUMBER.fullmatch(text) or ("," if decimal == "." else ".") in text:
        return np.nan
    return float(text.replace(",", "."))


def identify(column: pd.Series, rows: Rows) -> tuple[tuple[str, ...], Ints]:
    """The ids in natural order, and each row's index into them. "7" and "7.0" are one person."""
    codes, written = pd.factorize(column.fillna(""))
    names = [_plain_id(str(name).strip()) for name in written]
    blanks = {"", "nan"}
    if any(name.isdigit() for name in names):
        blanks |= {"na", "n/a", "#n/a", "null", "none", "-", "?"}
    missing = np.array([name.lower() in blanks for name in names])[codes]
    if missing.any():
        raise InputError(f"{rows.where(int(np.argmax(missing)))}: the id is missing or NaN.")
    ids = sorted(set(names), key=lambda name: (len(name), name))
    index = {name: place for place, name in enumerate(ids)}
    return tuple(ids), np.array([index[name] for name in names], dtype=np.int64)[codes]


def _plain_id(name: str) -> str:
    if (
        re.fullmatch(r"[-+]?\d{1,30}(?:[.,]\d{0,30})?(?:[eE][-+]?\d\d?)?", name)
        and not name.isdigit()
    ):
        value = Decimal(name.replace(",", "."))
        return str(int(value)) if value == int(value) else name
    return name
