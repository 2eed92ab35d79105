"""Running many jobs on a Dask cluster.

Each Dask thread hands its job to a worker process of our own, as on one machine. An agent that
hangs or crashes then takes no Dask worker with it, nor anybody else's tasks.
"""

import logging
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from itertools import islice
from typing import Any

from safely_gym.errors import InputError, MissingExtraError, SafelyError, brief
from safely_gym.evaluation.running.jobs import Job, Place, Reply
from safely_gym.evaluation.running.supervisor import Workers
from safely_gym.evaluation.text import one_line

CONNECT_SECONDS = 10
IDLE_SECONDS = 30.0
"""A benchmark that was killed cannot dismiss its processes, so they go when left idle."""


class ClusterPool:
    """A `Pool` on the Dask scheduler at `address`. `notify` shows the user a line of text."""

    def __init__(self, place: Place, address: str, notify: Callable[[str], None]) -> None:
        try:
            import distributed
        except ImportError:
            raise MissingExtraError(
                'A scheduler needs Dask. Install it with: pip install "dask[distributed]"'
            ) from None
        self._dask = distributed
        self._place = place
        self._notify = notify
        self._name = uuid.uuid4().hex
        try:
            self._client = distributed.Client(
                address, timeout=CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"No Dask scheduler answers at {brief(address)}: {error}") from None

    def run(self, jobs: Iterable[Job]) -> Iterator[tuple[Job, Reply]]:
        try:
            suspects = []
            for job, reply in self._run(iter(jobs)):
                if reply:
                    yield job, reply
                else:
                    suspects.append(job)
            # Dask blames every task that was on a dying worker. Alone, only the culprit fails.
            for job in suspects:
                [(_, reply)] = self._run(iter([job]))
                yield job, reply or Reply(error="the Dask worker died each time that it ran this")
        except SafelyError:
            raise
        except (Exception, CancelledError) as error:
            cause = one_line(str(error)).rstrip(".")
            raise SafelyError(
                f"The cluster failed: {type(error).__name__}: {cause}. Check that "
                f"its scheduler is up and that its workers have safely-gym, then run again: "
                f"finished episodes are kept."
            ) from error

    def _run(self, waiting: Iterator[Job]) -> Iterator[tuple[Job, Reply | None]]:
        running: dict[Any, Job] = {}
        finished = self._dask.as_completed(loop=self._client.loop)
        room = 0
        counted = -1e9
        while True:
            if time.monotonic() - counted > 2:  # workers come and go
                threads = sum(self._client.nthreads().values())
                if not threads:
                    self._notify("The scheduler has no workers yet. Waiting for one.")
                room = 2 * max(threads, 1)
                counted = time.monotonic()
            for job in islice(waiting, max(room - len(running), 0)):
                future = self._client.submit(run_job, self._name, self._place, job, pure=False)
                running[future.key] = job
                finished.add(future)
            if not running:
                return
            future = next(finished)
            try:
                reply = future.result()
            except self._dask.KilledWorker:
                reply = None
            yield running.pop(future.key), reply
            future.release()

    def close(self) -> None:
        with suppress(Exception):
            if self._client.status == "running":
                self._client.run(dismiss, self._name, on_error="ignore", callback_timeout=15)
        # Dask logs a traceback when it is closed while looking for a scheduler that has gone.
        logger = logging.getLogger("distributed.client")
        was_disabled = logger.disabled
        logger.disabled = True
        with suppress(Exception):
            self._client.close()
        logger.disabled = was_disabled


class _Tenant:
    """One benchmark's processes on one Dask worker."""

    def __init__(self, place: Place) -> None:
        self.workers = Workers(place)
        self.running = 0
        self.last_used = time.monotonic()


_tenants: dict[str, _Tenant] = {}
_lock = threading.Lock()


def run_job(name: str, place: Place, job: Job) -> Reply:
    """On a Dask worker: run `job` in a process of the benchmark called `name`."""
    with _lock:
        if name not in _tenants:
            _tenants[name] = _Tenant(place)
            threading.Thread(target=_dismiss_when_idle, args=(name,), daemon=True).start()
        tenant = _tenants[name]
        tenant.running += 1
    try:
        return tenant.workers.run(job)
    finally:
        with _lock:
            tenant.running -= 1
            tenant.last_used = time.monotonic()


def dismiss(name: str) -> None:
    """On a Dask worker: end the processes of the benchmark called `name`."""
    with _lock:
        tenant = _tenants.pop(name, None)
    if tenant:
        # Dask calls this on its event loop, which must not wait.
        threading.Thread(target=tenant.workers.close).start()


def _dismiss_when_idle(name: str) -> None:
    while True:
        time.sleep(IDLE_SECONDS / 10)
        with _lock:
            if (tenant := _tenants.get(name)) is None:
                return
            if not tenant.running and time.monotonic() - tenant.last_used > IDLE_SECONDS:
                del _tenants[name]
                break
    tenant.workers.close()
