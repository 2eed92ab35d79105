"""The picture of promised against real coverage."""

import os
from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from safely_gym.files import replacing
from safely_gym.tracks.coverage import Coverage

FORMATS = (".png", ".svg", ".pdf")

_COLOURS = ("#999999", "#0072b2", "#009e73", "#d55e00")


def plot_coverage(panels: Mapping[str, Coverage], path: str | os.PathLike[str]) -> None:
    """A panel for each title. It shows misses on a log scale, where 99 and 99.9 % lie apart."""
    columns = min(len(panels), 2)
    rows = -(-len(panels) // columns)
    figure = Figure(figsize=(1 + 5 * columns, 0.6 + 3.6 * rows), layout="constrained")
    grid = figure.subplots(rows, columns, sharey=True, squeeze=False)
    for axes, (title, coverage) in zip(grid.flat, panels.items(), strict=False):
        for level, real, colour in zip(coverage.levels, coverage.real.T, _COLOURS, strict=True):
            misses = np.maximum(100 * (1 - real), 0.01)
            label = f"{100 * level:g} % region"
            axes.plot(coverage.ahead, misses, "o-", color=colour, label=label, clip_on=False)
            axes.axhline(100 * (1 - level), color=colour, linestyle="--", linewidth=1)
        axes.set_title(title, parse_math=False, fontsize=10, wrap=True)
        axes.set(xlabel="Seconds ahead", yscale="log", ylim=(0.01, 100))
        axes.yaxis.set_major_formatter(FuncFormatter(_percent))
    for axes in grid.flat[len(panels) :]:
        axes.set_visible(False)
    for axes in grid[:, 0]:
        axes.set_ylabel("Person outside the region")
    figure.legend(
        *grid[0, 0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=4,
        frameon=False,
        title="Dots: real. Dashes: promised. Dots above their dashes break the promise.",
    )
    with replacing(path) as partial:
        figure.savefig(partial, dpi=110)


def _percent(value: float, _: object) -> str:
    return f"{'≤ ' if value <= 0.01 else ''}{value:g} %"
