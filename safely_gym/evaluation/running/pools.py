"""Running many jobs on this machine."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import islice
from typing import Protocol

from safely_gym.evaluation.running.jobs import Job, Place, Reply
from safely_gym.evaluation.running.supervisor import Workers


class Pool(Protocol):
    """Somewhere to run jobs."""

    def run(self, jobs: Iterable[Job]) -> Iterator[tuple[Job, Reply]]:
        """Replies as they come. Jobs are drawn only as there is room for them."""
        ...

    def close(self) -> None: ...


def usable_cores() -> int:
    """The cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class LocalPool:
    """A `Pool` of `size` worker processes."""

    def __init__(self, place: Place, size: int, on_long_compile: Callable[[], None]) -> None:
        self._size = size
        self._workers = Workers(place, on_long_compile)
        self._threads = ThreadPoolExecutor(size)

    def run(self, jobs: Iterable[Job]) -> Iterator[tuple[Job, Reply]]:
        waiting = iter(jobs)
        running: dict[Future[Reply], Job] = {}
        while True:
            for job in islice(waiting, self._size - len(running)):
                running[self._threads.submit(self._workers.run, job)] = job
            if not running:
                return
            # The timeout lets Ctrl-C through on Windows.
            for future in wait(running, timeout=1.0, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()

    def close(self) -> None:
        self._workers.close()
        self._threads.shutdown(cancel_futures=True)
