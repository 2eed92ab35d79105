"""The progress bar and the notices of a running benchmark."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import progress
from rich.console import Console
from rich.text import Text

_LOG_SECONDS = 30.0


class Display:
    """Writes to standard error. Notices are shown even with the bar off, each once."""

    def __init__(self, show_progress: bool) -> None:
        self._console = Console(stderr=True, force_jupyter=False)
        self._show_progress = show_progress
        self._said: set[str] = set()

    def notify(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            self._console.print(Text(text), soft_wrap=True)

    def on_long_compile(self) -> None:
        if self._show_progress:
            self.notify("Compiling kernels, which happens once. It does not count in the timings.")

    @contextmanager
    def counting(self, what: str, total: int, done: int = 0) -> Iterator[Callable[[bool], None]]:
        """Yields a function to call as each one finishes, with whether it failed."""
        is_live = self._show_progress and self._console.is_terminal
        bar = progress.Progress(
            progress.TextColumn(what),
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeElapsedColumn(),
            progress.TimeRemainingColumn(),
            progress.TextColumn("[red]{task.fields[errors]}"),
            console=self._console,
            transient=True,
            refresh_per_second=2,
            speed_estimate_period=600,
        )
        task = bar.add_task(what, total=total, completed=done, errors="")
        errors = 0
        logged = time.monotonic()

        def advance(failed: bool) -> None:
            nonlocal done, errors, logged
            done = done + 1
            errors = errors + failed
            note = f"{errors} failed" if errors else ""
            bar.update(task, advance=1, errors=note)
            # A log file or a notebook gets a line now and then in place of the bar.
            if self._show_progress and not is_live and time.monotonic() - logged > _LOG_SECONDS:
                logged = time.monotonic()
                print(f"{what}: {done:,} of {total:,} {note}".rstrip(), file=sys.stderr, flush=True)

        if is_live:
            with bar:
                yield advance
        else:
            yield advance
