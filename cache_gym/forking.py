"""Tasks on several cores, in forked processes. These inherit all that is loaded, so they start at once."""

import contextlib
import logging
import logging.handlers
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from multiprocessing.connection import Connection, wait
from typing import Any, Generic, NamedTuple, TypeVar

from cache_gym.errors import CacheGymError
from cache_gym.progress import Progress

T = TypeVar("T")

_log = logging.getLogger("cache_gym")


class Task(NamedTuple, Generic[T]):
    """`run` takes a reporter of its own progress. `after` is the position of an earlier task that must end first."""

    run: Callable[[Progress], T]
    after: int | None = None


def run_tasks(
    tasks: Sequence[Task[T]], jobs: int, progress: Progress | None = None
) -> Generator[tuple[int, T], None, None]:
    """Each task's position and result, as it ends. Only Linux forks safely: elsewhere they run here, in order.

    A task that raises, or whose result does not pickle, is run again in this process.
    """
    shares = [0.0] * len(tasks)

    def reporter(position: int) -> Progress:
        def report(done: float, total: float) -> None:
            shares[position] = done / total
            if progress is not None:
                progress(sum(shares), len(tasks))

        return report

    if not _can_fork(min(jobs, len(tasks))):
        for position, task in enumerate(tasks):
            yield position, task.run(reporter(position))
            reporter(position)(1, 1)
        return
    with contextlib.closing(_Workers(tasks, jobs)) as workers:
        for position, kind, content in workers.messages():
            if kind == "progress":
                reporter(position)(*content)
            else:
                yield position, content if kind == "result" else tasks[position].run(reporter(position))
                reporter(position)(1, 1)


@contextlib.contextmanager
def standing_by(
    prepare: Callable[[], object], function: Callable[..., T], jobs: int
) -> Iterator[Callable[..., T]]:
    """Yields `function`, for one call. It is made in a process that runs `prepare` meanwhile, if possible."""
    if not _can_fork(jobs):
        yield function
        return
    ours, theirs = multiprocessing.Pipe()

    def wait_for_call(_: Progress) -> T:
        try:
            prepare()
        finally:
            arguments = theirs.recv()
        return function(*arguments)

    def call(*arguments: Any) -> T:
        with contextlib.suppress(pickle.PicklingError, TypeError, AttributeError, BrokenPipeError):
            ours.send(arguments)
            for _, kind, content in worker.messages():
                if kind == "result":
                    return content
        return function(*arguments)

    with ours, contextlib.closing(_Workers([Task(wait_for_call)], 1)) as worker:
        worker.hand_out()
        theirs.close()
        yield call


def _can_fork(jobs: int) -> bool:
    return jobs > 1 and sys.platform == "linux" and not multiprocessing.current_process().daemon


class _Workers:
    """Up to `count` processes. A free one gets the first task that can start."""

    def __init__(self, tasks: Sequence[Task[Any]], count: int) -> None:
        self._tasks = tasks
        self._count = count
        self._waiting = list(range(len(tasks)))
        self._ended: set[int | None] = {None}
        self._processes: dict[Connection, Any] = {}
        self._running: dict[Connection, int] = {}

    def messages(self) -> Iterator[tuple[int, str, Any]]:
        """Each `progress`, `result` or `failure`, after its task's position, until all tasks have ended."""
        self.hand_out()
        while self._running:
            pipe: Any = wait(list(self._running))[0]
            position = self._running[pipe]
            try:
                kind, content = pipe.recv()
            except (EOFError, OSError):
                raise CacheGymError(
                    "A worker process crashed, was killed or ran out of memory. Try with --jobs 1."
                ) from None
            if kind in ("result", "failure"):
                self._ended.add(self._running.pop(pipe))
                self.hand_out()
            if kind == "log":
                _log.handle(content)
            elif kind == "warning":
                warnings.warn(content, stacklevel=2)
            else:
                yield position, kind, content

    def hand_out(self) -> None:
        """Start the tasks for which there is room."""
        ready = [position for position in self._waiting if self._tasks[position].after in self._ended]
        for position in ready[: self._count - len(self._running)]:
            pipe = next((pipe for pipe in self._processes if pipe not in self._running), None) or self._fork()
            pipe.send(position)
            self._running[pipe] = position
            self._waiting.remove(position)

    def _fork(self) -> Connection:
        context = multiprocessing.get_context("fork")
        ours, theirs = context.Pipe()
        process = context.Process(target=_work, args=(self._tasks, theirs))
        # Python warns of threads, which the child never uses.
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            process.start()
        theirs.close()
        self._processes[ours] = process
        return ours

    def close(self) -> None:
        """End the processes, even in the middle of a task."""
        for pipe, process in self._processes.items():
            process.kill()
            process.join()
            pipe.close()


class _Teller(logging.handlers.QueueHandler):
    """Sends a worker's messages, from any of its threads."""

    def __init__(self, pipe: Any) -> None:
        super().__init__(pipe)
        self._pipe = pipe
        self._turn = threading.Lock()

    def tell(self, kind: str, content: Any = None) -> None:
        with self._turn:
            self._pipe.send((kind, content))

    def enqueue(self, record: logging.LogRecord) -> None:
        self.tell("log", record)


def _work(tasks: Sequence[Task[Any]], pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    sys.stderr = sys.__stderr__  # a progress bar's thread may have held the other's lock
    if "torch" in sys.modules:
        sys.modules["torch"].set_num_threads(1)  # its other threads are gone
    teller = _Teller(pipe)
    _log.handlers = [teller]
    _log.propagate = False
    warnings.showwarning = lambda message, *_, **__: teller.tell("warning", message)
    while True:
        task = tasks[pipe.recv()]
        try:
            result = task.run(lambda *done: teller.tell("progress", done))
            sys.stdout.flush()
            teller.tell("result", result)
        except BaseException:
            teller.tell("failure")


def _end_with_parent() -> None:
    parent: Any = multiprocessing.parent_process()
    parent.join()
    os._exit(1)
