"""Plots of one world's statistics."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from safely_gym.colours import OUTCOME_COLOURS
from safely_gym.evaluation.report.figures import WIDTH, Plot, finished, wrapped
from safely_gym.evaluation.statistics.summary import Sample
from safely_gym.evaluation.statistics.timings import quantile_ms
from safely_gym.evaluation.storing.settings import Cell

Samples = Mapping[Cell, Sample]


def _rows(samples: Samples, label: str) -> tuple[Figure, Any]:
    """Axes with a row for each cell, the first at the top."""
    figure = Figure(figsize=(WIDTH, 0.9 + 0.33 * len(samples)))
    axes = figure.subplots()
    is_sweep = len({cell.sensors for cell in samples}) > 1
    names = [wrapped(cell.agent) + f", K = {cell.sensors}" * is_sweep for cell in samples]
    axes.set_yticks(range(len(samples)), names)
    axes.set(xlabel=label, ylim=(len(samples) - 0.4, -0.6))
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="x")
    return figure, axes


def outcomes(samples: Samples, summary: pd.DataFrame) -> Plot:
    figure, axes = _rows(samples, "Share of the episodes, %")
    rows = np.arange(len(summary))
    left = np.zeros(len(summary))
    for outcome, colour in OUTCOME_COLOURS.items():
        shares = 100 * summary["success" if outcome == "goal" else outcome].fillna(0).to_numpy()
        axes.barh(rows, shares, 0.7, left, color=colour, label=outcome.replace("_", " "))
        left += shares
    success, reach = _bars(summary, "success", 100)
    axes.errorbar(success, rows, xerr=reach, fmt="none", color="black", capsize=3, linewidth=1)
    axes.set_xlim(0, 100)
    figure.legend(loc="outside upper right", ncols=len(OUTCOME_COLOURS))
    return finished(figure, "Outcomes", "The black bar is the 95 % interval of the success rate.")


def steps(samples: Samples, colours: Mapping[str, str]) -> Plot:
    figure, axes = _rows(samples, "Steps to the goal")
    for row, (cell, sample) in enumerate(samples.items()):
        arrivals = sample.measures["steps"][sample.ended("goal")]
        if len(arrivals):
            _box(axes, row, np.quantile(arrivals, [0, 0.25, 0.5, 0.75, 1]), colours[cell.agent])
        note = f"{len(arrivals):,} of {sample.done.sum():,}"
        axes.text(1.01, row, note, transform=axes.get_yaxis_transform(), va="center", color="#555")
    axes.set_xlim(left=0)
    caption = "Least, quartiles and most, over the episodes that arrived (counted on the right)."
    return finished(figure, "Steps", caption)


def step_times(samples: Samples, colours: Mapping[str, str]) -> Plot:
    figure, axes = _rows(samples, "Time per step, ms")
    axes.set_xscale("log")
    for row, (cell, sample) in enumerate(samples.items()):
        if sample.step_times:
            marks = [quantile_ms(sample.step_times, x) for x in (0.01, 0.25, 0.5, 0.75, 0.99, 1)]
            _box(axes, row, marks[:5], colours[cell.agent])
            axes.plot(marks[5], row, "x", color=colours[cell.agent], markersize=5)
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5), numticks=30))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    caption = "1st percentile, quartiles and 99th percentile over all steps; × is the slowest."
    return finished(figure, "Time per step", caption)


def steps_against_budget(summary: pd.DataFrame, colours: Mapping[str, str]) -> Plot:
    figure = Figure(figsize=(WIDTH, 3.4))
    panels = {"steps": "Steps, arrivals", "capped_steps": "Capped steps", "success": "Success, %"}
    budgets = summary["sensors"].unique()
    handles = {}
    for axes, (name, title) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        for index, (agent, rows) in enumerate(summary.groupby("agent", sort=False)):
            values, reach = _bars(rows, name, 100 if name == "success" else 1)
            shift = 0.05 * (index - (len(colours) - 1) / 2)  # so that the bars do not overlap
            places = np.arange(len(rows)) + shift
            style = {"color": colours[agent], "marker": "osD^v"[index % 5], "markersize": 4}
            handles[agent] = axes.errorbar(places, values, reach, capsize=2, **style)
        axes.set_xticks(range(len(budgets)), map(str, budgets))
        axes.set(xlabel="Sensors, K", ylabel=title, xlim=(-0.5, len(budgets) - 0.5))
        axes.grid(axis="y")
    figure.legend(handles.values(), map(wrapped, handles), loc="outside upper right", ncols=4)
    caption = "Means with 95 % intervals. Capped steps count each failure at the step limit."
    return finished(figure, "Steps against K", caption)


def _bars(rows: pd.DataFrame, name: str, scale: float) -> tuple[np.ndarray, np.ndarray]:
    value, low, high = scale * rows[[name, f"{name}_low", f"{name}_high"]].to_numpy().T
    return value, np.nan_to_num(np.abs([value - low, high - value]))


def _box(axes: Any, row: int, marks: Any, colour: str) -> None:
    low, first, median, third, high = marks
    axes.plot([low, high], [row, row], color=colour, linewidth=1.2, marker="|")
    axes.fill_between([first, third], row - 0.28, row + 0.28, color=colour, alpha=0.55, linewidth=0)
    axes.plot([median, median], [row - 0.3, row + 0.3], color="black", linewidth=1.4)
