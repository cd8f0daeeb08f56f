"""Whole-file caches of a network as one row of slots, scored from one log of writes."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cache_gym.core.jit.compiled import Index, inlined, kernel
from cache_gym.core.structures.links import Links, linked
from cache_gym.core.structures.served import Served, pending_loads
from cache_gym.core.structures.slots import SlotLog
from cache_gym.network.pairs import Visits
from cache_gym.network.topology import Topology


def first_slots(capacities: Sequence[int]) -> np.ndarray:
    """Where each cache's slots begin in the row, and last their number."""
    return np.append(0, np.cumsum(capacities))


class Placement(NamedTuple):
    """What the rules of a network policy have cached. Each cache fills its slots in order, and never empties one.

    :param after_slot: for each file and cache, 1 more than the slot that holds it there, or 0.
    :param next_free: for each cache, its next empty slot, or the next cache's first slot if it is full.
    """

    contents: np.ndarray
    after_slot: np.ndarray
    firsts: np.ndarray
    next_free: np.ndarray

    @classmethod
    def empty(cls, n_files: int, capacities: Sequence[int]) -> "Placement":
        """Empty caches."""
        firsts = first_slots(capacities)
        after_slot = np.zeros((n_files + 1, len(capacities)), np.int32)
        return cls(np.full(firsts[-1], n_files, np.uint32), after_slot, firsts, firsts[:-1].copy())


@inlined
def slot_in(placement: Placement, cache: Index, file: Index) -> int:
    """The slot in which a cache holds a file, or −1."""
    return placement.after_slot[np.uint32(file), np.uint32(cache)] - 1


@inlined
def free_slot(placement: Placement, cache: Index) -> int:
    """The slot that a cache fills next, or −1 if it is full."""
    return placement.next_free[cache] if placement.next_free[cache] < placement.firsts[cache + 1] else -1


@inlined
def place(placement: Placement, cache: Index, slot: Index, file: Index, log: SlotLog, written: int) -> None:
    """Put a file in one of a cache's slots, and log that as the write after `written` others."""
    placement.next_free[cache] += slot == placement.next_free[cache]
    placement.after_slot[placement.contents[slot], cache] = 0
    placement.after_slot[file, cache] = slot + 1
    placement.contents[slot] = file
    log.slots[written] = slot
    log.files[written] = file


class _Row(NamedTuple):
    """`held[file, cache]` says whether a cache holds a file. The file N stands for an empty slot."""

    contents: np.ndarray
    cache_of: np.ndarray
    held: np.ndarray
    pending: np.ndarray


class NetworkSlots:
    """Follows a log to find what each visit finds, and each step's loads. It is `SlotCache` for a network."""

    def __init__(
        self, contents: np.ndarray, capacities: Sequence[int], n_files: int, topology: Topology
    ) -> None:
        self._links = topology.links
        self._firsts = first_slots(capacities)
        self._n_files = n_files
        self._row = _Row(
            contents=contents.astype(np.uint32),
            cache_of=np.repeat(np.arange(len(capacities), dtype=np.uint32), capacities),
            held=np.zeros((n_files + 1, len(capacities)), np.uint8),
            pending=pending_loads(first_fill=int(np.count_nonzero(contents != n_files))),
        )
        self._row.held[contents, self._row.cache_of] = 1

    def configuration(self) -> np.ndarray:
        """A new 0/1 array of shape (caches, N)."""
        return self._row.held[:-1].T.astype(np.int8, order="C")

    def files(self) -> list[np.ndarray]:
        """What each cache holds."""
        rows = (self._row.contents[start:stop] for start, stop in itertools.pairwise(self._firsts))
        return [files[files != self._n_files] for files in rows]

    def serve(self, visits: Visits, ends: np.ndarray, log: SlotLog) -> Served:
        """Score the steps that end at the slots `ends`, making the log's writes after each."""
        pairs = visits.pairs
        found = np.empty(len(visits.requests), np.uint8)
        loads = np.zeros((2, len(ends)))
        evicted = np.empty(log.stops[-1], np.uint32)
        cursors = visits.firsts.copy()
        _score_log(
            self._row,
            self._links,
            pairs.users,
            pairs.files,
            ends * pairs.width,
            log,
            evicted,
            cursors,
            found,
            loads,
        )
        return Served(found, *by_slot(loads, ends))


def by_slot(loads: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Rows with an entry for each step, as rows with one for each slot. A step's loads stand at its first."""
    spread = np.zeros((len(loads), ends[-1]))
    spread[:, np.append(0, ends[:-1])] = loads
    return spread


_KEPT, _NEW = 2, 3  # marks in `held`, while one step's writes are made


@kernel
def _score_log(
    row: _Row,
    links: Links,
    users: np.ndarray,
    files: np.ndarray,
    ends: np.ndarray,
    log: SlotLog,
    evicted: np.ndarray,
    cursors: np.ndarray,
    found: np.ndarray,
    loads: np.ndarray,
) -> None:
    """Only the net change of a step counts. A load is no prefetch if one of the cache's users has just asked for it."""
    contents, cache_of, held, pending = row
    empty = len(held) - 1
    start = first = 0
    for step in range(len(ends)):
        loads[0, step] = pending[0].fetches
        loads[1, step] = pending[0].prefetches
        for i in range(start, ends[step]):
            for cache in linked(links, users[i]):
                found[cursors[cache]] = held[files[i], cache]
                cursors[cache] += 1
        writes = range(first, log.stops[step])
        for write in writes:
            evicted[write] = contents[log.slots[write]]
            contents[log.slots[write]] = log.files[write]
        fetched = on_demand = 0
        for write in writes:
            file = contents[log.slots[write]]
            cache = cache_of[log.slots[write]]
            if held[file, cache] < _KEPT:
                is_new = held[file, cache] == 0 and file != empty
                held[file, cache] = _NEW if is_new else _KEPT
                fetched += is_new
        for i in range(start, ends[step] if fetched else start):
            for cache in linked(links, users[i]):
                if held[files[i], cache] == _NEW:
                    held[files[i], cache] = _KEPT
                    on_demand += 1
        for write in writes:
            file = evicted[write]
            cache = cache_of[log.slots[write]]
            held[file, cache] = _KEPT if held[file, cache] >= _KEPT else 0
        for write in writes:
            held[contents[log.slots[write]], cache_of[log.slots[write]]] = 1
        pending[0].fetches = fetched
        pending[0].prefetches = fetched - on_demand
        start = ends[step]
        first = log.stops[step]
