"""Running a benchmark."""

import os
import sys
import tempfile
from collections.abc import Iterable
from contextlib import ExitStack, closing
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from safely_gym.errors import InputError, brief
from safely_gym.evaluation.running.jobs import Place
from safely_gym.evaluation.running.pools import LocalPool, Pool, usable_cores
from safely_gym.evaluation.running.progress import Display
from safely_gym.evaluation.running.recorder import recording
from safely_gym.evaluation.running.request import Request, make_request
from safely_gym.evaluation.storing.folder import adopt
from safely_gym.evaluation.storing.inputs import is_installed
from safely_gym.evaluation.storing.journal import Journal
from safely_gym.evaluation.storing.settings import Cell, Settings, write_settings
from safely_gym.evaluation.storing.spreadsheet import write_episodes
from safely_gym.files import locked
from safely_gym.tables import Table

if TYPE_CHECKING:
    from safely_gym.evaluation.results import Results

STEP_TIMEOUT = 60.0
MAX_JOBS = 1024


def benchmark(
    envs: Any,
    agents: Any,
    *,
    episodes: int = 100,
    seed: int = 0,
    sensors: int | Iterable[int] | None = None,
    out: str | os.PathLike[str] | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    step_timeout: float = STEP_TIMEOUT,
    extend: bool = False,
    retry_errors: bool = False,
    progress: bool = True,
    **world_options: Any,
) -> "Results":
    """Run every agent on the same episodes of every world. See docs/benchmarking.md.

    Args:
        envs: Worlds: names, ids, paths or dicts.
        agents: Names, models' paths, "module:Class" or classes. Either argument takes one, a
            list, or a dict by label; and any item may be a pair (item, options).
        episodes: How many seeds, counted from `seed`.
        sensors: A budget K, or several for a sweep. By default, each world's own.
        out: The folder for the rows and the report. A run that was stopped resumes from it.
            With None, nothing is kept on disk.
        jobs: Worker processes; −1 for one on each core.
        scheduler: The address of a Dask scheduler, to run there.
        step_timeout: Seconds after which a step counts as hung, and its episode as an error.
        extend: Allow more episodes, agents, worlds or budgets than `out` holds.
        retry_errors: Run the episodes again that `out` holds as errors.
        world_options: Such as risk, obstacles or tracks, each for the worlds that it fits.
    """
    given = {"episodes": episodes, "seed": seed, "jobs": jobs, "step_timeout": step_timeout}
    numbers = Table(given, given, "benchmark")
    request = make_request(envs, agents, sensors, numbers, world_options)
    if not isinstance(out, str | os.PathLike | None) or out == "":
        raise InputError(f"benchmark: out must be a folder's path, not {brief(out)}.")
    size = usable_cores() if jobs == -1 else numbers.integer("jobs", 1, MAX_JOBS)
    display = Display(progress)

    with ExitStack() as stack:
        with closing(_pool(size, scheduler, display)) as pool:
            settings = _checked(request, pool, display, jobs=None if scheduler else size)
            path = stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out
            folder = Path(path).expanduser().absolute()
            stack.enter_context(locked(folder, "benchmark"))
            settings = adopt(folder, settings, extend)
            journal = Journal(folder, settings)
            settings = _run_missing(request, settings, journal, pool, display, retry_errors)
        write_episodes(journal, display.notify)
        return _conclude(settings, journal, display, keep=out is not None)


def _pool(size: int, scheduler: str | None, display: Display) -> Pool:
    paths = (str(Path(path).absolute()) for path in sys.path)
    place = Place(str(Path.cwd()), tuple(path for path in paths if not is_installed(path)))
    if scheduler is None:
        if size > (cores := usable_cores()):
            display.notify(f"{size} jobs share {cores} cores, so times per step will be too long.")
        return LocalPool(place, size, display.on_long_compile)
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise InputError(f"scheduler must be an address, not {brief(scheduler)}.")
    if size != 1:
        raise InputError("Give jobs or a scheduler, not both: a cluster uses all of its threads.")

    from safely_gym.evaluation.running.cluster import ClusterPool

    return ClusterPool(place, scheduler, display.notify)


def _checked(request: Request, pool: Pool, display: Display, jobs: int | None) -> Settings:
    """Build every agent for every world, where the episodes will run."""
    checks = request.checks()
    replies = {}
    with display.counting("Checking", len(checks)) as advance:
        for job, reply in pool.run(checks):
            if reply.error is not None:
                raise InputError(f"Cannot run {job.agent!r} on {job.env!r}: {reply.error}")
            replies[job] = reply
            advance(False)
    facts = [replies[job].values for job in checks]
    defaults = {job.agent: replies[job].values["defaults"] for job in checks}
    started = datetime.now(UTC).isoformat(timespec="seconds")
    run = {"started": started, "jobs": jobs, "machine": facts[0]["machine"], "defaults": defaults}
    return Settings(
        worlds={label: entry.described() for label, entry in request.worlds.items()},
        agents={
            label: entry.described() | {"defaults": defaults[label]}
            for label, entry in request.agents.items()
        },
        seed=request.seeds.start,
        episodes=len(request.seeds),
        step_timeout=request.step_timeout,
        cells={
            Cell(job.env, job.agent, found["sensors"]): found["max_steps"]
            for job, found in zip(checks, facts, strict=True)
        },
        inputs={name: x for job in checks for name, x in replies[job].inputs.items()},
        runs=[run],
    )


def _run_missing(
    request: Request,
    settings: Settings,
    journal: Journal,
    pool: Pool,
    display: Display,
    retry_errors: bool,
) -> Settings:
    missing = {cell: journal.missing(cell, retry_errors) for cell in settings.cells}
    total = settings.episodes * len(missing)
    done = total - sum(int(seeds.sum()) for seeds in missing.values())
    if journal.unreadable:
        display.notify(f"{journal.path}: skipped {journal.unreadable} unreadable lines.")
    if done:
        display.notify(f"{done:,} of {total:,} episodes are already in {journal.path.parent}.")
    if done and settings.mixes_releases:
        display.notify("Another release of safely-gym ran some or all of them.")
    if done == total:
        settings = replace(settings, runs=settings.runs[:-1])  # this run adds nothing
        write_settings(journal.path.parent, settings)
        return settings
    with (
        recording(journal, settings, display.notify) as recorder,
        display.counting("Episodes", total, done) as advance,
    ):
        for job, reply in pool.run(request.episodes(missing)):
            recorder.save(job, reply)
            advance(reply.error is not None)
    return settings


def _conclude(settings: Settings, journal: Journal, display: Display, keep: bool) -> "Results":
    # Imported late, so that a mistake in the request is answered at once.
    from safely_gym.evaluation.results import Results

    results = Results(settings, journal)
    if keep:
        from safely_gym.evaluation.report.writing import write_reports

        write_reports(results, journal.path.parent)
    else:
        results.forget_folder()
    for caveat in results.caveats():
        display.notify(caveat)
    return results
