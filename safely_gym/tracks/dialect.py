"""How a text table is written: separator, decimal mark, header and remarks above the data."""

import csv
import re
from collections import Counter
from dataclasses import dataclass

from safely_gym.errors import InputError
from safely_gym.tracks.columns import METRES, count_roles, unit_named

WHITESPACE = " "
COMMENT = re.compile(r'^[ \t]*"?(?:#(?!N/A|[A-Z/0]+[!?])|%|//).*', re.MULTILINE)
TRAILING_COMMENT = re.compile(r"[ \t]#[ \t].*")
NUMBER = re.compile(r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?")

_SEPARATORS = ("\t", ";", "|", ",", WHITESPACE)
_HEAD_LINES = 2000
_SAMPLE_WIDTH = 2000  # characters of a line that are enough to judge it
_RATE = re.compile(
    r"(?:frame[ _-]?rate|frames per second|\bfps)\W{0,4}?(?:(?:fps|hz)\W{1,4}?)?(\d+(?:[.,]\d+)?)"
    r"|(\d+(?:[.,]\d+)?) ?(?:fps|frames per second)\b",
    re.IGNORECASE,
)
_UNIT = re.compile(r"(?:\bunits?\W{1,3}|\b(?:coordinates|positions?)\b[^\n]{0,20}?\bin )(\w+)")


@dataclass(frozen=True)
class Dialect:
    separator: str
    decimal: str
    first_row: int  # the index of the line where the data starts
    width: int  # fields in a usual row, without empty ones at its end
    header: list[str] | None
    header_line: int
    remarks: str  # all that stands above the data


def split(line: str, separator: str) -> list[str]:
    """A line's fields, without empty ones at its end."""
    line = TRAILING_COMMENT.sub("", line)
    if separator == WHITESPACE:
        line = " ".join(line.split())
    try:
        fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    while fields and not fields[-1].strip():
        fields.pop()
    return [field.strip() for field in fields]


def sniff(text: str, source: str) -> Dialect:
    head = [line[:_SAMPLE_WIDTH] for line in text.split("\n", _HEAD_LINES)[:_HEAD_LINES]]
    plain = [line for line in head if line.strip() and not COMMENT.match(line)]
    plain = plain[:: 1 + len(plain) // 200]
    samples = {
        separator: [row for line in plain if _is_data(row := split(line, separator))]
        for separator in _SEPARATORS
    }
    # Count numbers, not rows: tabs in some places and spaces in others are all whitespace.
    separator = max(_SEPARATORS, key=lambda mark: sum(map(_count_numbers, samples[mark])))
    if not samples[separator]:
        raise InputError(
            f"{source}: found no rows of tracks. Each needs a frame or a time, an id, x and y, "
            "separated by commas, semicolons, tabs, bars or spaces."
        )
    width = Counter(map(len, samples[separator])).most_common(1)[0][0]
    first_row = next(
        index
        for index, line in enumerate(head)
        if not COMMENT.match(line) and _is_data(split(line, separator), width)
    )
    header, header_line = _header(head[:first_row], separator)
    if header and not COMMENT.match(head[header_line]):
        first_row = header_line + 1  # so that a broken first row is not taken for a title
    numbers = "".join(f for row in samples[separator] for f in row if NUMBER.fullmatch(f))
    decimal = "," if numbers.count(",") > numbers.count(".") else "."
    remarks = "\n".join(head[:first_row])
    return Dialect(separator, decimal, first_row, width, header, header_line + 1, remarks)


def _count_numbers(fields: list[str]) -> int:
    return sum(bool(NUMBER.fullmatch(field)) for field in fields)


def _is_data(fields: list[str], width: int | None = None) -> bool:
    """Whether this is a row, even a broken one. A title may hold numbers, but is mostly words."""
    numbers = _count_numbers(fields)
    if width is None:
        return len(fields) >= 4 and numbers >= 2
    words = sum(field.lower() not in ("", "nan", "na") for field in fields) - numbers
    if len(fields) == width and numbers >= 2:
        return True
    return numbers >= 1 and len(fields) >= 3 and words <= numbers // 2


def _header(lines: list[str], separator: str) -> tuple[list[str] | None, int]:
    """The line that best names the columns, if any does. It may be a comment."""
    best: tuple[int, int, list[str] | None] = (0, 0, None)
    for index, line in enumerate(lines):
        bare = re.sub(r"^\s*(?:[#%]+|//)[ \t]*(?:(?:columns|fields|format)\s*:)?", "", line)
        is_comment = bare != line
        for mark in (separator, *_SEPARATORS) if is_comment else (separator,):
            # "x [m]" is one name even where spaces separate.
            names = split(re.sub(r" +(?=[\[(])", "", bare), mark)
            roles = count_roles(names)
            is_prose = (is_comment or mark == WHITESPACE) and roles < min(4, len(names) - 1)
            if roles >= 2 and len(names) >= 4 and not is_prose and (roles, index) > best[:2]:
                best = (roles, index, names)
    return best[2], best[1]


def stated_rate(remarks: str, source: str) -> float | None:
    rates = {float((a or b).replace(",", ".")) for a, b in _RATE.findall(remarks)} - {0.0}
    if len(rates) > 1:
        raise InputError(f"{source}: states several frame rates, {sorted(rates)}. Keep one.")
    return rates.pop() if rates else None


def stated_unit(remarks: str) -> str | None:
    units = {unit_named(word) for word in _UNIT.findall(remarks.lower())} & {*METRES, "px"}
    return units.pop() if len(units) == 1 else None
