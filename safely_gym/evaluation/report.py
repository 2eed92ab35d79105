"""The files that present a benchmark: the tables and report.html."""

import json
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import jinja2

from safely_gym.evaluation import episode_plots, layout, plots
from safely_gym.evaluation.figures import Plot, agent_colours, house_style
from safely_gym.evaluation.folder import REPORTS
from safely_gym.evaluation.journal import Record
from safely_gym.evaluation.request import TRACED_SEEDS
from safely_gym.evaluation.results import Results
from safely_gym.evaluation.spreadsheet import csv_line, write_csv
from safely_gym.files import replacing

MAX_ERRORS_SHOWN = 50


def write_reports(results: Results, folder: Path) -> None:
    page, markdown, summary, differences = (folder / name for name in REPORTS)
    for path, frame in ((summary, results.summary), (differences, results.differences)):
        write_csv(path, frame.columns, map(csv_line, frame.itertuples(index=False)))
    for path, render in ((markdown, layout.markdown), (page, html)):
        with replacing(path) as partial:
            partial.write_text(render(results), encoding="utf-8", errors="replace")


def html(results: Results) -> str:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["plain"] = lambda value: json.dumps(value, ensure_ascii=False)
    with house_style():
        worlds = [(x, list(_plots(results, x.env))) for x in layout.sections(results)]
    return templates.get_template("report.html.jinja").render(
        settings=results.settings,
        caveats=list(results.caveats()),
        worlds=worlds,
        legend=layout.LEGEND,
        errors=list(islice(layout.error_lines(results), MAX_ERRORS_SHOWN)),
    )


def _plots(results: Results, env: str) -> Iterator[Plot]:
    samples = {cell: sample for cell, sample in results.samples.items() if cell.env == env}
    summary = results.summary[results.summary["env"] == env]
    colours = agent_colours(results.settings.agents)
    budgets = sorted({cell.sensors for cell in samples})
    yield plots.outcomes(samples, summary)
    yield plots.steps(samples, colours)
    if any(sample.step_times for sample in samples.values()):
        yield plots.step_times(samples, colours)
    if len(budgets) > 1:
        yield plots.steps_against_budget(summary, colours)

    by_seed: dict[int, dict[str, Record]] = {}
    for cell, sample in samples.items():
        for record in sample.traced if cell.sensors == budgets[0] else ():
            by_seed.setdefault(record["seed"], {})[cell.agent] = record
    if traced := dict(sorted(by_seed.items())[:TRACED_SEEDS]):
        yield episode_plots.paths(traced, colours, budgets[0])
        yield episode_plots.timelines(traced, colours, budgets[0])
