"""Where runs are done: in local processes or on a Dask cluster, each behind `concurrent.futures`."""

import contextlib
import logging
import multiprocessing
import os
import signal
import threading
import time
import uuid
import warnings
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from multiprocessing.connection import Connection
from typing import Any, Protocol

from cache_gym.errors import CacheGymError, import_extra
from cache_gym.studies.workers.job import Job, perform
from cache_gym.studies.workers.shielding import perform_in_child

_CONNECT_SECONDS = 10


class Workers(Protocol):
    """Takes jobs. Those that share their traffic must come one after another, so that it is sent once."""

    def has_room(self, running: int) -> bool:
        """Whether to submit another job, with `running` unfinished."""

    def submit(self, job: Job, traffic: bytes) -> Future[bytes]:
        """Start a job on its pickled traces. The future fails only if the worker is lost."""

    def was_retried(self, future: Future[bytes]) -> bool:
        """Whether a lost job has already been given to other workers."""

    def release(self, future: Future[bytes]) -> None:
        """Take note that a future is done. Raises if no work can be done any more."""

    def close(self) -> None:
        """Abandon what is still running."""


def _start_worker(lifeline: Connection) -> None:
    """The worker ends as soon as the sweep drops the lifeline, as it does also by dying."""

    def watch() -> None:
        with contextlib.suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    # What a policy prints must not mix with the sweep's own output.
    with contextlib.suppress(OSError):
        os.dup2(2, 1)
    threading.Thread(target=watch, daemon=True).start()


@contextlib.contextmanager
def _ctrl_c_held() -> Iterator[None]:
    """A process started meanwhile does not hear Ctrl-C while it imports."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


class _Process:
    """One worker with an executor of its own: its death then names its run, and disturbs no other."""

    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        theirs, self._lifeline = context.Pipe(duplex=False)
        self.executor = ProcessPoolExecutor(1, context, _start_worker, (theirs,))
        with _ctrl_c_held():
            self.started = self.executor.submit(os.getpid)
        self.holds: str | None = None

    def close(self) -> None:
        self._lifeline.close()
        self.executor.shutdown(cancel_futures=True)


class LocalProcesses:
    """Up to `count` new interpreters. One that dies is replaced."""

    def __init__(self, count: int) -> None:
        self._count, self._failed_starts = count, 0
        self._idle: list[_Process] = []
        self._busy: dict[Future[bytes], _Process] = {}

    def has_room(self, running: int) -> bool:
        return running < self._count

    def submit(self, job: Job, traffic: bytes) -> Future[bytes]:
        process = self._idle.pop() if self._idle else _Process()
        try:
            future = process.executor.submit(perform, job, None if process.holds == job.traffic else traffic)
        except BrokenExecutor as error:
            future = Future()
            future.set_exception(error)
        process.holds = job.traffic
        self._busy[future] = process
        return future

    def was_retried(self, future: Future[bytes]) -> bool:
        return False

    def release(self, future: Future[bytes]) -> None:
        process = self._busy.pop(future)
        if future.exception() is None:
            self._idle.append(process)
            self._failed_starts = 0
            return
        process.close()
        self._failed_starts += process.started.cancelled() or process.started.exception() is not None
        if self._failed_starts > 1:
            raise CacheGymError(
                'Worker processes die as they start. In a script, call sweep under: if __name__ == "__main__":'
            )

    def close(self) -> None:
        for process in [*self._idle, *self._busy.values()]:
            process.close()


class Cluster:
    """The workers of a Dask scheduler. Traffic is a task of its own, which each worker fetches once."""

    def __init__(self, address: str) -> None:
        distributed = import_extra("distributed", "dask", "--scheduler")
        try:
            self._client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise CacheGymError(
                f"No Dask scheduler answers at {address} ({error}). Check the address that "
                "`dask scheduler` printed, or leave out --scheduler to use this machine."
            ) from error
        self._killed_worker = distributed.KilledWorker
        self._executor = self._client.get_executor(pure=False)
        self._address, self._threads, self._counted = address, 0, -float("inf")
        self._traffic: tuple[str, Any] | None = None
        if not self._client.nthreads():
            warnings.warn(f"The scheduler at {address} has no workers yet. Waiting for them.", stacklevel=2)

    def has_room(self, running: int) -> bool:
        self._require_scheduler()
        if time.monotonic() - self._counted > 5:
            self._threads = sum(self._client.nthreads().values())
            self._counted = time.monotonic()
        return running < 4 * max(self._threads, 4)

    def submit(self, job: Job, traffic: bytes) -> Future[bytes]:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            if self._traffic is None or self._traffic[0] != job.traffic:
                # Unlike scattered data, a task needs no worker yet, and outlives the loss of one.
                self._traffic = (
                    job.traffic,
                    self._client.submit(bytes, traffic, key=f"traffic-{uuid.uuid4().hex}"),
                )
            return self._executor.submit(perform_in_child, job, self._traffic[1])

    def was_retried(self, future: Future[bytes]) -> bool:
        return not future.cancelled() and isinstance(future.exception(), self._killed_worker)

    def release(self, future: Future[bytes]) -> None:
        if future.cancelled() or future.exception() is not None:
            self._require_scheduler()

    def _require_scheduler(self) -> None:
        if self._client.status != "running":
            raise ConnectionError(f"The scheduler at {self._address} was lost")

    def close(self) -> None:
        # Dask logs a traceback for every exchange that closing cuts short.
        before = logging.root.manager.disable
        logging.disable(logging.ERROR)
        try:
            self._client.close()
        finally:
            logging.disable(before)
