"""Starting worker processes, and ending those that hang.

Pebble 5.2 and loky 3.7 each lack something that a benchmark promises:

- The limit here is on one step, and its clock stops while Numba compiles, so a worker must report
  as it goes. Pebble's one timeout runs from a task's start by the wall clock, which a suspended
  laptop also uses up. loky has no timeout for a task.
- A crash must cost one episode. When one of loky's workers dies, it fails every pending task and
  kills the other workers.
- The processes that a hung agent started must end with it. Pebble signals the worker alone.
- Pebble's workers are `multiprocessing` children, which either are forks or run the user's script
  again.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from safely_gym.errors import SafelyError
from safely_gym.evaluation.running.jobs import (
    BEAT_SECONDS,
    COMPILE_SECONDS,
    SETUP_SECONDS,
    Job,
    Place,
    Reply,
)

_PROGRAM = "import safely_gym.evaluation.running.worker as _worker; _worker.main()"
_THREAD_LIMITS = (
    *("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS"),
    *("VECLIB_MAXIMUM_THREADS", "NUMEXPR_NUM_THREADS", "NUMBA_NUM_THREADS"),
)
_POLL_SECONDS = 0.25
_LONG_COMPILE_SECONDS = 10.0


class Worker:
    """One process, which runs one job at a time."""

    def __init__(self, place: Place) -> None:
        self._messages: queue.SimpleQueue[Any] = queue.SimpleQueue()
        threading.Thread(target=self._host, args=(place,), daemon=True).start()
        if isinstance(started := self._messages.get(), OSError):
            raise SafelyError(f"Cannot start a worker process: {started}")
        self._process: subprocess.Popen[bytes] = started

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def _host(self, place: Place) -> None:
        """Linux ends a worker with the thread that started it, so this one lasts as long."""
        paths = [str(Path(path).absolute()) for path in sys.path] + list(place.import_paths)
        variables = dict.fromkeys(_THREAD_LIMITS, "1") | {
            "PYTHONPATH": os.pathsep.join(dict.fromkeys(paths)),
            "PYTHONHASHSEED": "0",  # the order of a set must not differ between workers
        }
        try:
            process = subprocess.Popen(
                [sys.executable, "-P", "-u", "-c", _PROGRAM],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                cwd=place.folder if Path(place.folder).is_dir() else None,
                env=os.environ | variables,
                start_new_session=True,  # Ctrl-C is for the benchmark; it is no agent's error
            )
        except OSError as error:
            self._messages.put(error)
            return
        self._messages.put(process)
        assert process.stdout
        with process.stdout, suppress(Exception):
            while True:
                self._messages.put(pickle.load(process.stdout))
        process.wait()
        self._messages.put("ended")

    def run(self, job: Job, on_long_compile: Callable[[], None]) -> Reply:
        self._write(job)
        setup = max(SETUP_SECONDS, job.step_timeout)
        left = setup
        overrun = f"hung: building the world and the agent took over {setup:g} s"
        compiling = False
        compiled_for = 0.0
        while True:
            before = time.monotonic()
            try:
                message = self._messages.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                message = None if self.is_alive else "ended"
            # A longer wait means that this process was suspended, which is not the agent's doing.
            waited = min(time.monotonic() - before, 2 * _POLL_SECONDS)
            if compiling:
                compiled_for += waited
            else:
                left -= waited

            if isinstance(message, Reply):
                return message
            if message == "step":
                left = job.step_timeout + BEAT_SECONDS
                overrun = f"hung: a step took over {job.step_timeout:g} s"
            elif message in ("compiling", "compiled"):
                compiling = message == "compiling"
            if compiled_for > _LONG_COMPILE_SECONDS:
                on_long_compile()
            if compiled_for > COMPILE_SECONDS:
                left = -1
                overrun = f"hung: compiling took over {COMPILE_SECONDS:g} s"
            if message == "ended" or left < 0:
                self.kill()
                return Reply(error=_ending(self._process.wait()) if left >= 0 else overrun)

    def _write(self, job: Job | None) -> None:
        assert self._process.stdin
        with suppress(OSError, ValueError):  # if it has died, the reading side says so
            self._process.stdin.write(pickle.dumps(job))
            self._process.stdin.flush()

    def dismiss(self) -> None:
        """Ask an idle worker to end, so that files which an agent left open are flushed."""
        self._write(None)

    def kill(self, patience: float = 0.0) -> None:
        """End the process, and those that the agent started."""
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(patience)
        if hasattr(os, "killpg"):
            with suppress(OSError):
                os.killpg(self._process.pid, signal.SIGKILL)
        self._process.kill()
        self._process.wait()
        assert self._process.stdin
        with suppress(OSError):
            self._process.stdin.close()


def _ending(status: int) -> str:
    if status >= 0:
        return f"the worker process exited with status {status}"
    with suppress(ValueError):
        return f"the worker process was killed by {signal.Signals(-status).name}"
    return f"the worker process was killed by signal {-status}"


class Workers:
    """As many workers as there are threads that call `run` at once."""

    def __init__(self, place: Place, on_long_compile: Callable[[], None] = lambda: None) -> None:
        self._place = place
        self._on_long_compile = on_long_compile
        self._idle: list[Worker] = []
        self._busy: set[Worker] = set()
        self._lock = threading.Lock()
        self._closed = False

    def run(self, job: Job) -> Reply:
        with self._lock:
            if self._closed:
                raise SafelyError("The benchmark has been stopped.")
            while self._idle and not self._idle[-1].is_alive:
                self._idle.pop().kill()
            worker = self._idle.pop() if self._idle else Worker(self._place)
            self._busy.add(worker)
        reply = worker.run(job, self._on_long_compile)
        with self._lock:
            self._busy.discard(worker)
            if worker.is_alive:
                self._idle.append(worker)
        return reply

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for worker in self._busy:
                worker.kill()
            for worker in self._idle:
                worker.dismiss()
            while self._idle:
                self._idle.pop().kill(patience=3.0)
