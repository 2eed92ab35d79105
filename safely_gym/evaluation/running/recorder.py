"""Saving episodes to a results folder as they finish."""

import json
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import IO

from safely_gym.errors import InputError
from safely_gym.evaluation.running.jobs import Job, Reply
from safely_gym.evaluation.storing.folder import ERRORS
from safely_gym.evaluation.storing.inputs import MODULE, OUTPUT, changed_inputs
from safely_gym.evaluation.storing.journal import Journal
from safely_gym.evaluation.storing.settings import (
    Settings,
    write_settings,
)
from safely_gym.evaluation.storing.spreadsheet import EPISODES, episode_line, write_episodes

_SYNC_SECONDS = 2.0


class Recorder:
    """Saves each episode as it finishes: first in the journal, then in episodes.csv."""

    def __init__(self, journal: Journal, settings: Settings, file: IO[bytes]) -> None:
        self._journal = journal
        self._settings = settings
        self._file = file
        self._folder = journal.path.parent
        self._synced = time.monotonic()

    def save(self, job: Job, reply: Reply) -> None:
        self._check_inputs(reply.inputs)
        record = {"env": job.env, "agent": job.agent, "sensors": job.sensors, "seed": job.seed}
        if reply.error is None:
            record |= reply.values
        else:
            record |= {"outcome": "error", "steps": 0, "error": reply.error}
            title = f"{job.env}, {job.agent}, {job.sensors} sensors, seed {job.seed}"
            entry = f"== {title}\n{(reply.traceback or reply.error).rstrip()}\n\n"
            with (self._folder / ERRORS).open("ab") as log:
                log.write(entry.encode("utf-8", "replace"))
        line = json.dumps(record, separators=(",", ":")).encode() + b"\n"
        self._file.write(line)
        self._file.flush()
        self._journal.note(record, len(line))
        if time.monotonic() - self._synced > _SYNC_SECONDS:
            os.fsync(self._file.fileno())
            self._synced = time.monotonic()
        # Excel locks a file that it shows. The row is safe in the journal.
        with suppress(PermissionError), (self._folder / EPISODES).open("ab") as rows:
            rows.write(episode_line(record))

    def _check_inputs(self, inputs: dict[str, str]) -> None:
        known = self._settings.inputs
        if changed := changed_inputs(known, inputs):
            raise InputError(
                f"Stopped, because {' and '.join(changed)} changed since {self._folder} was "
                f"begun, or differs on a worker. The episodes saved so far all used the earlier "
                f"one: restore it and run again, or choose another folder."
            )
        # An agent may import a module, or write to a file, only when it first acts.
        late = {
            name: found
            for name, found in inputs.items()
            if found != known.get(name) and (found == OUTPUT or name.startswith(MODULE))
        }
        if late:
            known.update(late)
            write_settings(self._folder, self._settings)


@contextmanager
def recording(
    journal: Journal, settings: Settings, notify: Callable[[str], None]
) -> Iterator[Recorder]:
    """A `Recorder` for the journal's folder, after mending what a kill may have left there."""
    write_settings(journal.path.parent, settings)
    write_episodes(journal, notify)
    with journal.path.open("ab") as file:
        file.truncate(journal.size)  # a line that a kill tore
        yield Recorder(journal, settings, file)
        os.fsync(file.fileno())
