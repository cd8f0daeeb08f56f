"""Using more than one core, in ways that change no result."""

import os
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from cache_gym import checks

_LEAST_WORK = 2**15  # requests. For fewer, waking a thread costs more than it saves
_MOST_WAITING = 4


def usable_cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def count_jobs(jobs: int | None) -> int:
    """The processes to use: by default, one a core."""
    return usable_cores() if jobs is None else checks.whole_number("jobs", jobs)


class SecondThread:
    """Makes calls in their order, while the caller goes on. It gains only where they let other threads run."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, "cache-gym")
        self._waiting: deque[Future[object]] = deque()
        self._has_core = usable_cores() > 1

    def call(self, work: int, function: Callable[..., object], *arguments: Any) -> None:
        """Have a call made, now or later, that handles `work` requests. Its arguments must stay as they are."""
        if work < _LEAST_WORK or not self._has_core:
            self.catch_up()
            function(*arguments)
        else:
            self.catch_up(_MOST_WAITING)
            self._waiting.append(self._thread.submit(function, *arguments))

    def catch_up(self, left: int = 0) -> None:
        """Wait until at most `left` calls are still to be made. One that failed raises here."""
        while len(self._waiting) > left:
            self._waiting.popleft().result()
