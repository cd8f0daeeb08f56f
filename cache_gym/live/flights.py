"""Calls in flight, so that concurrent callers of one key share one call: in threads, and in asyncio.

The table of flights has no lock, since hashing a key runs the user's code. Each of a dict's operations is atomic.
"""

import asyncio
import contextlib
import threading
import types
from collections.abc import Callable
from typing import Any

from cache_gym.live.entries import Entries
from cache_gym.live.waiting import Bookkeeping, Work, current, waiting_for

_AGAIN: Any = object()  # the result of a call that ended with nothing to share
_USED_UP = {types.GeneratorType, types.CoroutineType, types.AsyncGeneratorType}  # by whoever takes it first
_PATIENCE = 0.05  # seconds between two looks at whether another event loop still runs

Arguments = tuple[Any, ...]
Named = dict[str, Any]


class _Flight(Work):
    """One key's call. `wakers` are called when it has ended."""

    result = _AGAIN
    error: Exception | None = None
    has_ended = False
    wakers: tuple[Callable[[], object], ...] = ()

    def wake_when_ended(self, wake: Callable[[], object]) -> None:
        """`wake` may be called twice."""
        with Bookkeeping.lock:
            self.wakers += (wake,)
        if self.has_ended:
            wake()

    def shared(self) -> Any:
        """The result for a caller who waited."""
        if self.error is not None:
            raise self.error
        return _AGAIN if type(self.result) in _USED_UP else self.result


def _count_as_hit(entries: Entries, table: object) -> None:
    """A caller who missed did not have to call."""
    if table is entries.flights:
        entries.misses -= 1
        entries.hits += 1


def call_once(
    function: Callable[..., Any], entries: Entries, key: Any, arguments: Arguments, named: Named
) -> Any:
    """The result of a plain function for a key that has missed. It runs in its first caller's thread."""
    own = _Flight()
    table = entries.flights
    while (flight := table.setdefault(key, own)) is not own:
        with waiting_for(flight) as can_end:
            if not can_end:
                return function(*arguments, **named)
            ended = threading.Event()
            flight.wake_when_ended(ended.set)
            ended.wait()
        if (result := flight.shared()) is not _AGAIN:
            _count_as_hit(entries, table)
            return result
        table = entries.flights
    own.within = current.get()
    token = current.set(own)
    try:
        if (entry := entries.peek(key)) is not None:  # another flight has just landed
            _count_as_hit(entries, table)
            own.result = result = entry.value
            return result
        own.result = result = function(*arguments, **named)
        return result if type(result) in _USED_UP else entries.store(key, result, table)
    except Exception as error:
        own.error = error
        raise
    finally:
        table.pop(key, None)
        current.reset(token)
        own.has_ended = True
        for wake in own.wakers:
            wake()
        del own, flight  # or an error's traceback would keep the arguments alive, in a cycle


class _TaskFlight(_Flight):
    """An async call, which runs as a task of its own in its first caller's event loop.

    Whatever the task starts inherits `work`, and may outlive it, so that is kept apart from the result.
    """

    task: "asyncio.Task[None]"

    def __init__(self, table: dict[Any, Any], key: Any) -> None:
        self.table = table
        self.key = key
        self.loop = asyncio.get_running_loop()
        self.work = Work()
        self.work.within = current.get()
        self._callers = 1  # none may join once it is 0

    def start(
        self, function: Callable[..., Any], entries: Entries, arguments: Arguments, named: Named
    ) -> None:
        self.task = self.loop.create_task(self._run(function, entries, arguments, named))
        self.task.add_done_callback(self._land)

    async def _run(
        self, function: Callable[..., Any], entries: Entries, arguments: Arguments, named: Named
    ) -> None:
        current.set(self.work)
        try:
            if (entry := entries.peek(self.key)) is not None:  # another flight has just landed
                _count_as_hit(entries, self.table)
                self.result = entry.value
                return
            self.result = await function(*arguments, **named)
            if type(self.result) not in _USED_UP:
                entries.store(self.key, self.result, self.table)
        except Exception as error:
            self.error = error

    def _land(self, _: object) -> None:
        self.withdraw()
        self.has_ended = True
        for wake in self.wakers:
            wake()

    def withdraw(self) -> None:
        if self.table.get(self.key) is self:
            self.table.pop(self.key, None)

    def join(self) -> bool:
        with Bookkeeping.lock:
            self._callers += self._callers > 0
            return self._callers > 0

    def leave(self) -> None:
        """The work stops when no caller is left."""
        with Bookkeeping.lock:
            self._callers -= 1
            was_last = self._callers == 0
        if not self.has_ended and (was_last or not self.loop.is_running()):
            self.withdraw()
        if not self.has_ended and was_last:
            with contextlib.suppress(RuntimeError):  # its loop has closed
                self.loop.call_soon_threadsafe(self.task.cancel)

    async def wait(self) -> None:
        """Until the call ends, or its event loop stops."""
        loop = asyncio.get_running_loop()
        ended = asyncio.Event()

        def wake() -> None:
            with contextlib.suppress(RuntimeError):  # this caller's loop has closed
                loop.call_soon_threadsafe(ended.set)

        self.wake_when_ended(ended.set if loop is self.loop else wake)
        if loop is self.loop:
            await ended.wait()
        while not ended.is_set() and self.loop.is_running():
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_PATIENCE):
                    await ended.wait()


async def await_once(
    function: Callable[..., Any], entries: Entries, key: Any, arguments: Arguments, named: Named
) -> Any:
    """The result of an async function for a key that has missed."""
    while True:
        own = _TaskFlight(entries.flights, key)
        flight = own.table.setdefault(key, own)
        if flight is own:
            own.start(function, entries, arguments, named)
        elif not flight.join():
            flight.withdraw()
            continue
        try:
            with waiting_for(flight.work) as can_end:
                if not can_end:
                    return await function(*arguments, **named)
                await flight.wait()
        finally:
            flight.leave()
        if flight is own:
            own.task.result()  # which raises if the task itself was cancelled
            return own.result if own.error is None else own.shared()
        if (result := flight.shared()) is not _AGAIN:
            _count_as_hit(entries, flight.table)
            return result
