"""Reading TrajNet++ files: a JSON object a line, each a `track` sample or a `scene`."""

import json
from array import array
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from safely_gym.errors import InputError, brief
from safely_gym.tracks.columns import layout_of
from safely_gym.tracks.delimited import identify
from safely_gym.tracks.dialect import COMMENT
from safely_gym.tracks.rows import Rows


def read_trajnet(text: str, source: str) -> Rows:
    values, lines = array("d"), array("q")
    people: list[str] = []
    rates: set[float] = set()
    for number, line in enumerate(text.split("\n"), start=1):
        if not line.lstrip().startswith("{"):
            is_title = not people and not rates and '"' not in line
            if is_title or not line.strip() or COMMENT.match(line):
                continue
        try:
            entry = json.loads(line)
            if "scene" in entry and "track" not in entry:
                if entry["scene"].get("fps") is not None:
                    rates.add(_finite(entry["scene"], "fps"))
                continue
            track = entry["track"]
            if track.get("prediction_number") is not None:
                continue  # a forecast, which nobody walked
            values.extend((_finite(track, "f"), _finite(track, "x"), _finite(track, "y")))
            people.append("" if track["p"] is None else str(track["p"]))
            lines.append(number)
        except InputError as error:
            raise InputError(f"{source}, line {number}: {error}") from None
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            raise InputError(
                f'{source}, line {number}: expected {{"track": {{"f": …, "p": …, "x": …, "y": …}}}}'
                f" or a scene, not {brief(line)}."
            ) from None
    if not people:
        raise InputError(f'{source}: has no "track" lines.')
    frame, x, y = np.array(values).reshape(-1, 3).T
    layout = layout_of(["frame", "id", "x", "y"], source)
    places = np.array(lines, dtype=np.int64)
    rows = Rows(source, layout, (), places[:0], {"frame": frame, "x": x, "y": y}, places)
    ids, person = identify(pd.Series(people, dtype=object), rows)
    rows = replace(rows, ids=ids, person=person)
    return replace(rows, fps=_frame_rate(rows, rates.pop()) if len(rates) == 1 else None)


def _finite(entry: dict[str, Any], key: str) -> float:
    value = entry[key]
    if isinstance(value, str):
        value = float(value)
    if type(value) not in (int, float) or not abs(value) < 1e20:
        raise InputError(f"{key} is {brief(value)}, not a finite number. Mend or delete it.")
    return value


def _frame_rate(rows: Rows, samples_per_second: float) -> float | None:
    """A scene's `fps` counts samples, and samples are a fixed number of frames apart."""
    order = np.lexsort((rows.numbers["frame"], rows.person))
    steps = np.diff(rows.numbers["frame"][order])[np.diff(rows.person[order]) == 0]
    sizes, counts = np.unique(steps[steps > 0], return_counts=True)
    if not len(sizes) or samples_per_second <= 0 or counts.max() < 0.5 * counts.sum():
        return None
    return samples_per_second * float(sizes[np.argmax(counts)])
