"""The program of a worker process: jobs come on standard input, replies go to standard output.

It is a program of its own, not a fork or a `multiprocessing` child, so that it never runs the
user's script again.
"""

import ctypes
import faulthandler
import os
import pickle
import queue
import signal
import sys
import threading
from typing import IO, Any

_PR_SET_PDEATHSIG = 1


def main() -> None:
    """Run jobs until the benchmark dismisses this process or ends."""
    jobs, replies = _take_standard_streams()
    if sys.platform == "linux":
        # This ends even an agent that is stuck in compiled code and lets no thread run.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    faulthandler.enable()

    from safely_gym.evaluation.running.trial import Trials

    lock = threading.Lock()
    own_id = os.getpid()

    def send(message: Any) -> None:
        if os.getpid() == own_id:  # not from a process that the agent forked
            with lock:
                replies.write(pickle.dumps(message))
                replies.flush()

    trials = Trials(send)
    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_receive, args=(jobs, inbox), daemon=True).start()
    while (job := inbox.get()) is not None:
        send(trials.run(job))


def _take_standard_streams() -> tuple[IO[bytes], IO[bytes]]:
    """Keep the pipes for ourselves: an agent reads nothing, and prints to standard error."""
    jobs = os.fdopen(os.dup(0), "rb")
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    return jobs, replies


def _receive(jobs: IO[bytes], inbox: queue.SimpleQueue[Any]) -> None:
    try:
        while (job := pickle.load(jobs)) is not None:
            inbox.put(job)
    except (EOFError, OSError, pickle.UnpicklingError):
        os._exit(1)  # the benchmark is gone
    inbox.put(None)
