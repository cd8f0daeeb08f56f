"""On a Dask worker: doing each run in a child process, so that a run which crashes costs no worker.

Dask hands a dead worker's tasks to others, three times over, and blames every task that the worker held. A worker may
not use `multiprocessing`, so the child is a plain subprocess, which is sent pickles on its standard input.
"""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from typing import Any

from cache_gym.studies.workers.job import Job, perform
from cache_gym.traces.io.forks import child_environment

_this_thread = threading.local()


class _Child:
    """An interpreter that does one job after another, and keeps the last traffic."""

    def __init__(self) -> None:
        command = [sys.executable, "-P", "-c", f"import {__name__} as shielding; shielding.serve()"]
        variables = {"OMP_NUM_THREADS": "1"} | child_environment()
        self.process: Any = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=variables
        )
        self._holds: str | None = None

    def perform(self, job: Job, traffic: bytes) -> bytes:
        try:
            pickle.dump((job, None if self._holds == job.traffic else traffic), self.process.stdin)
            self.process.stdin.flush()
            self._holds = job.traffic
            return pickle.load(self.process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            with contextlib.suppress(OSError):
                self.process.stdin.close()
            self.process.stdout.close()
            raise ChildProcessError(f"its process ended with status {self.process.wait()}") from None


def perform_in_child(job: Job, traffic: bytes) -> bytes:
    """`perform`, in this thread's child process. Raises `ChildProcessError` if that dies."""
    child = getattr(_this_thread, "child", None)
    if child is None or child.process.poll() is not None:
        child = _this_thread.child = _Child()
    return child.perform(job, traffic)


def serve() -> None:
    """In the child: answer each job. It ends as soon as the worker does, even in the middle of a run."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # What a policy reads or prints must not mix with the jobs and their answers.
    asked = os.fdopen(os.dup(0), "rb")
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    jobs: queue.SimpleQueue[tuple[Job, bytes | None]] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                jobs.put(pickle.load(asked))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        pickle.dump(perform(*jobs.get()), answers)
        answers.flush()
