"""A real cache that follows a virtual one without prefetching, on the eviction core.

It starts empty, and loads a file only when it misses and the virtual cache holds it after that step. For room it
evicts the file that the virtual cache dropped longest ago; of files dropped in one step, the lowest number.
"""

from typing import NamedTuple

import numpy as np

from cache_gym.core.eviction import Cache, Rules, driver_of
from cache_gym.core.jit.compiled import Index, inlined, kernel, subroutine
from cache_gym.core.jit.intrinsics import look_ahead
from cache_gym.core.structures import queues
from cache_gym.core.structures.slots import SlotLog

_KEPT = 2  # a mark in `wanted`, while one step's writes are made


class Virtual(NamedTuple):
    """The cache that is followed.

    Invariant: `dropped` queues exactly those slots of the real cache whose files are not `wanted`.

    :param contents: the file in each of its slots.
    :param wanted: 1 for each file that it holds.
    """

    contents: np.ndarray
    wanted: np.ndarray
    dropped: np.ndarray


def _admit(cache: Cache, virtual: Virtual, file: int) -> bool:
    return virtual.wanted[file] != 0


def _victim(cache: Cache, virtual: Virtual, file: int) -> int:
    return queues.oldest(virtual.dropped)


def _remove(cache: Cache, virtual: Virtual, slot: int) -> None:
    queues.unlink(virtual.dropped, slot)


_handle = driver_of(Rules(admit=_admit, victim=_victim, remove=_remove)).handle


class RealCache:
    """Turns the log of a virtual cache that starts with `contents` into the log of the real one."""

    def __init__(self, contents: np.ndarray, n_files: int) -> None:
        self.cache = Cache.empty(n_files, len(contents))
        self._virtual = Virtual(
            contents.astype(np.uint32), np.zeros(n_files + 1, np.uint8), queues.empty(len(contents))
        )
        self._virtual.wanted[contents] = 1

    def follow(self, requests: np.ndarray, ends: np.ndarray, virtual_log: SlotLog) -> SlotLog:
        """The real cache's writes in the steps that end at `ends`."""
        log = SlotLog.blank(len(requests), np.empty(len(ends), np.int64))
        replaced = np.empty(virtual_log.stops[-1], np.uint32)
        _follow_steps(self.cache, self._virtual, requests, ends, virtual_log, replaced, log)
        return log


@inlined
def _real_slot(cache: Cache, file: Index) -> int:
    """−1 also for the N of an empty slot."""
    return cache.slot_of[file] if file < len(cache.slot_of) else -1


@subroutine
def _sort(files: np.ndarray) -> None:
    """Shell sort, since a kernel cannot allocate."""
    gap = len(files)
    while gap > 1:
        gap = max(1, gap * 5 // 11)
        for i in range(gap, len(files)):
            file = files[i]
            place = i
            while place >= gap and files[place - gap] > file:
                files[place] = files[place - gap]
                place -= gap
            files[place] = file


@inlined
def _apply_writes(
    cache: Cache, virtual: Virtual, log: SlotLog, first: int, stop: int, replaced: np.ndarray
) -> None:
    """Make one step's writes in the virtual cache. Only the net change drops a file or takes it back."""
    for write in range(first, stop):
        replaced[write - first] = virtual.contents[log.slots[write]]
        virtual.contents[log.slots[write]] = log.files[write]
    for write in range(first, stop):
        file = virtual.contents[log.slots[write]]
        if virtual.wanted[file] == 0 and _real_slot(cache, file) >= 0:
            queues.unlink(virtual.dropped, _real_slot(cache, file))
        virtual.wanted[file] = _KEPT
    if stop - first > 1:
        _sort(replaced[: stop - first])
    for i in range(stop - first):
        file = replaced[i]
        if virtual.wanted[file] == 1:
            virtual.wanted[file] = 0
            if _real_slot(cache, file) >= 0:
                queues.push(virtual.dropped, _real_slot(cache, file))
    for write in range(first, stop):
        virtual.wanted[virtual.contents[log.slots[write]]] = 1


@kernel
def _follow_steps(
    cache: Cache,
    virtual: Virtual,
    requests: np.ndarray,
    ends: np.ndarray,
    virtual_log: SlotLog,
    replaced: np.ndarray,
    log: SlotLog,
) -> None:
    cache.status[0].written = 0
    start = first = 0
    for step in range(len(ends)):
        stop = virtual_log.stops[step]
        if stop > first:
            _apply_writes(cache, virtual, virtual_log, first, stop, replaced)
        for i in range(np.uint64(start), np.uint64(ends[step])):
            look_ahead(cache.slot_of, requests, i)
            file = np.uint32(requests[i])
            # The rules do nothing for other requests, and this one test is easy for the processor to predict.
            if virtual.wanted[file] & (np.uint32(cache.slot_of[file]) >> 31):
                _handle(cache, virtual, file, log)
        log.stops[step] = cache.status[0].written
        start = ends[step]
        first = stop
