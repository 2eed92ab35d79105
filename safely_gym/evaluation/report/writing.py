"""The files that present a benchmark: the tables and report.html."""

import json
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import jinja2

from safely_gym.evaluation.report import episode_plots, layout, plots
from safely_gym.evaluation.report.figures import Plot, agent_colours, house_style
from safely_gym.evaluation.statistics.findings import Findings
from safely_gym.evaluation.storing.folder import REPORTS
from safely_gym.evaluation.storing.journal import TRACED_SEEDS, Record
from safely_gym.evaluation.storing.spreadsheet import csv_line, write_csv
from safely_gym.files import replacing

MAX_ERRORS_SHOWN = 50


def write_reports(findings: Findings, folder: Path) -> None:
    """Write report.html, summary.md, summary.csv and differences.csv in `folder`."""
    page, markdown, summary, differences = (folder / name for name in REPORTS)
    for path, frame in ((summary, findings.summary), (differences, findings.differences)):
        write_csv(path, frame.columns, map(csv_line, frame.itertuples(index=False)))
    for path, render in ((markdown, layout.markdown), (page, html)):
        with replacing(path) as partial:
            partial.write_text(render(findings), encoding="utf-8", errors="replace")


def html(findings: Findings) -> str:
    """The report as one page that needs no other file."""
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["plain"] = lambda value: json.dumps(value, ensure_ascii=False)
    with house_style():
        worlds = [(x, list(_plots(findings, x.env))) for x in layout.sections(findings)]
    return templates.get_template("report.html.jinja").render(
        settings=findings.settings,
        caveats=list(findings.caveats()),
        worlds=worlds,
        legend=layout.LEGEND,
        errors=list(islice(layout.error_lines(findings), MAX_ERRORS_SHOWN)),
    )


def _plots(findings: Findings, env: str) -> Iterator[Plot]:
    samples = {cell: sample for cell, sample in findings.samples.items() if cell.env == env}
    summary = findings.summary[findings.summary["env"] == env]
    colours = agent_colours(findings.settings.agents)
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
