"""Which call waits for which, so that a wait that could never end is not begun."""

import contextlib
import os
import threading
from collections.abc import Iterator
from contextvars import ContextVar


class Work:
    """A call. Most are never waited for, so the defaults are the class's.

    `within` is the call that it was made in, and `awaited` has those that it, or a call within it, is waiting for.
    """

    within: "Work | None" = None
    awaited: "tuple[Work, ...]" = ()


current: ContextVar[Work | None] = ContextVar("cache_gym_work", default=None)


class Bookkeeping:
    """The lock for what callers note on a call that they share. It is held for a few assignments."""

    lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: setattr(Bookkeeping, "lock", threading.RLock()))


@contextlib.contextmanager
def waiting_for(work: Work) -> Iterator[bool]:
    """Yields whether the wait can end: whether `work` is not itself waiting for the caller."""
    callers = []
    caller = current.get()
    while caller is not None:
        callers.append(caller)
        caller = caller.within
    with Bookkeeping.lock:
        for caller in callers:
            caller.awaited += (work,)
    try:
        reached = [work]
        for one in reached:
            reached += [other for other in one.awaited if other not in reached]
        yield not any(one in callers for one in reached)
    finally:
        with Bookkeeping.lock:
            for caller in callers:
                place = caller.awaited.index(work)
                caller.awaited = caller.awaited[:place] + caller.awaited[place + 1 :]
