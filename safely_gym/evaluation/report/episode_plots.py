"""Plots of the first few episodes of one world."""

import base64
import io
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection, PatchCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Rectangle
from matplotlib.ticker import MaxNLocator
from PIL import Image

from safely_gym.evaluation.report.figures import WIDTH, Plot, finished, wrapped
from safely_gym.evaluation.storing.journal import Record
from safely_gym.rendering.theme import WALL_COLOURS

Traced = Mapping[int, Mapping[str, Record]]  # by seed, then by agent

MAX_TIMELINES = 12

_END_MARKERS = {"goal": "o", "collision": "X", "out_of_bounds": "X", "timeout": "s"}


def paths(traced: Traced, colours: Mapping[str, str], sensors: int) -> Plot:
    first = next(iter(next(iter(traced.values())).values()))["trace"]
    width, height = np.diff(_shown_box(first))[:, 0]
    figure = Figure(figsize=(WIDTH, 1.0 + WIDTH / 3.3 * float(np.clip(height / width, 0.3, 1.5))))
    [panels] = figure.subplots(1, len(traced), squeeze=False)
    for axes, (seed, records) in zip(panels, traced.items(), strict=True):
        longest = max(records.values(), key=lambda record: record["steps"])["trace"]
        if "walls" in longest:
            _draw_walls(axes, longest["walls"])
        _draw_obstacles(axes, longest)
        axes.plot(*longest["goal"], "*", color="#F0C000", markeredgecolor="black", markersize=14)
        for agent, record in records.items():
            path = np.array(record["trace"]["path"])
            colour = colours[agent]
            axes.plot(*path.T, color=colour, linewidth=1.6)
            axes.plot(*path[-1], _END_MARKERS[record["outcome"]], color=colour, clip_on=False)
        axes.plot(*longest["path"][0], "o", color="white", markeredgecolor="black")
        bounds = np.array(_shown_box(longest))
        corner = (bounds[0, 0], bounds[1, 0])
        axes.add_patch(Rectangle(corner, width, height, fill=False, color="#888", ls=":"))
        view = bounds if "walls" in longest else np.array(longest.get("view", bounds))
        x_limits, y_limits = view + 0.04 * np.diff(view).max() * np.array([-1, 1])
        axes.set(xlim=x_limits, ylim=y_limits, aspect="equal")
        axes.set_title(f"Seed {seed}")
    handles = [Line2D([], [], color=colour) for colour in colours.values()]
    figure.legend(handles, map(wrapped, colours), loc="outside lower center", ncols=4)
    caption = (
        f"K = {sensors}, seen from above, in m. A path ends in ● at the goal, ✖ at a collision or "
        f"the dotted bounds, and ■ at the step limit. Grey discs are where the obstacles first "
        f"were, and grey lines where they went during the longest of these episodes."
    )
    if "walls" in first:
        caption += " Walls are dark, and what a map does not know is pale."
    if first["obstacles"] > len(first["radii"]):
        caption += f" Only the {len(first['radii'])} that came nearest are drawn."
    return finished(figure, "Sample paths", caption)


def _shown_box(trace: Mapping[str, Any]) -> list[list[float]]:
    return trace["walls"]["box"] if "walls" in trace else trace["bounds"]


def _draw_walls(axes: Any, walls: Mapping[str, Any]) -> None:
    kinds = np.asarray(Image.open(io.BytesIO(base64.b64decode(walls["png"])), formats=["PNG"]))
    colours = np.array(WALL_COLOURS, dtype=np.uint8)[kinds]
    axes.imshow(colours, extent=np.ravel(walls["box"]), zorder=-1)


def _draw_obstacles(axes: Any, trace: Mapping[str, Any]) -> None:
    discs = []
    trails = []
    for points, radius in zip(trace["trails"], trace["radii"], strict=True):
        trail = np.array(points, dtype=float)
        present = np.isfinite(trail[:, 0])
        appears = present & ~np.concatenate([[False], present[:-1]])
        discs += [Circle(point, radius) for point in trail[appears]]
        trails.append(trail)
    axes.add_collection(LineCollection(trails, colors="#B4BAC2", linewidths=0.7, zorder=0))
    axes.add_collection(PatchCollection(discs, facecolor="#DDE1E6", edgecolor="#B4BAC2", zorder=0))


def timelines(traced: Traced, colours: Mapping[str, str], sensors: int) -> Plot:
    more = f" The first {MAX_TIMELINES} agents are shown." if len(colours) > MAX_TIMELINES else ""
    colours = dict(list(colours.items())[:MAX_TIMELINES])
    figure = Figure(figsize=(WIDTH, 0.6 + 1.15 * len(colours)))
    grid = figure.subplots(len(colours), len(traced), squeeze=False)
    for column, (seed, records) in enumerate(traced.items()):
        last = max(record["steps"] for record in records.values())
        count = max(record["trace"]["obstacles"] for record in records.values())
        for axes, (agent, colour) in zip(grid[:, column], colours.items(), strict=True):
            if agent in records:
                _draw_timeline(axes, records[agent], colour, last)
            else:
                _note(axes, "no episode")
            axes.set(xlim=(0, last + 1), ylim=(-0.8, max(count, 1) - 0.2))
            axes.yaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
            axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
            axes.label_outer()
            if column == 0:
                axes.set_ylabel(wrapped(agent, 20), rotation=0, ha="right", va="center")
        grid[0, column].set_title(f"Seed {seed}")
        grid[-1, column].set_xlabel("Step")
    caption = f"K = {sensors}. The obstacle measured at each step, by its index from 0."
    return finished(figure, "Sensing timelines", f"{caption} Grey is after the end.{more}")


def _draw_timeline(axes: Any, record: Record, colour: str, last: int) -> None:
    if marks := record["trace"]["measured"]:
        axes.plot(*np.transpose(marks), "s", color=colour, markersize=2.5, markeredgewidth=0)
    else:
        _note(axes, "nothing measured")
    axes.axvspan(record["steps"] + 0.5, last + 1, color="#EEF0F2", linewidth=0)


def _note(axes: Any, text: str) -> None:
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", color="#777")
