"""A whole-file cache as C slots, and the log of writes through which a policy changes them."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cache_gym.core.compiled import Index, inlined, kernel


class SlotLog(NamedTuple):
    """Write j puts `files[j]` in `slots[j]`. Writes up to `stops[s]` take effect after step s.

    An empty slot holds the number N. After each step no file is in two slots.
    """

    slots: np.ndarray
    files: np.ndarray
    stops: np.ndarray

    @classmethod
    def blank(cls, writes: int, stops: np.ndarray) -> "SlotLog":
        """A log with room for `writes` writes."""
        return cls(np.empty(writes, np.uint32), np.empty(writes, np.uint32), stops)

    @classmethod
    def joined(cls, logs: Iterable["SlotLog"]) -> "SlotLog":
        """The logs one after another."""
        parts, written = [], 0
        for slots, files, stops in logs:
            parts.append((slots[: stops[-1]], files[: stops[-1]], stops + written))
            written += stops[-1]
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


@inlined
def occupy(contents: np.ndarray, slot_of: np.ndarray, slot: Index, file: Index) -> None:
    """Put a file in a slot. Invariant: `slot_of` inverts `contents`, and is −1 for other files."""
    slot_of[contents[np.uint32(slot)]] = -1
    slot_of[np.uint32(file)] = slot
    contents[np.uint32(slot)] = file


class Shelf:
    """Follows a log to find each request's hit and each step's fetches."""

    def __init__(self, contents: np.ndarray, n_files: int) -> None:
        self.contents = contents.astype(np.uint32)
        self._held = np.zeros(n_files + 1, np.uint8)
        self._held[self.contents] = 1
        self._unpaid = 0

    def configuration(self) -> np.ndarray:
        """A new 0/1 array of the files held."""
        return self._held[:-1].astype(np.int8)

    def serve(self, requests: np.ndarray, ends: np.ndarray, log: SlotLog) -> tuple[np.ndarray, np.ndarray]:
        """Hits and fetches by request. A step's fetches stand at its first request."""
        hits, fetches = np.empty(len(requests), np.uint8), np.empty(len(requests), np.int32)
        evicted = np.empty(log.stops[-1], np.uint32)
        self._unpaid = _serve(
            self.contents, self._held, self._unpaid, requests, ends, *log, evicted, hits, fetches
        )
        return hits, fetches

    def skip_to(self, contents: np.ndarray, hits: np.ndarray) -> np.ndarray:
        """Take up `contents`, after steps of one request that each fetched their miss. Returns the fetches."""
        fetches = np.empty(len(hits), np.uint8)
        fetches[0], self._unpaid = self._unpaid, 1 - int(hits[-1])
        np.bitwise_xor(hits[:-1], 1, out=fetches[1:])
        self._held[self.contents] = 0
        self.contents[:] = contents
        self._held[self.contents] = 1
        return fetches


@kernel
def _serve(
    contents: np.ndarray,
    held: np.ndarray,
    unpaid: int,
    requests: np.ndarray,
    ends: np.ndarray,
    slots: np.ndarray,
    files: np.ndarray,
    stops: np.ndarray,
    evicted: np.ndarray,
    hits: np.ndarray,
    fetches: np.ndarray,
) -> int:
    empty = len(held) - 1
    start = first = 0
    for step in range(len(ends)):
        end, stop, at = ends[step], stops[step], np.uint64(start)
        hits[at], fetches[at] = held[np.uint32(requests[at])], unpaid
        for i in range(start + 1, end):
            hits[i], fetches[i] = held[np.uint32(requests[i])], 0
        unpaid = 0
        if stop == first + 1:
            slot, file = slots[np.uint64(first)], files[np.uint64(first)]
            old = contents[slot]
            unpaid = (old != file) & (file != empty)
            held[old] = 0
            held[file] = 1
            contents[slot] = file
        elif stop > first:
            # Only the net change counts: mark the final files with 2, then drop the unmarked.
            for j in range(first, stop):
                evicted[j] = contents[slots[j]]
                contents[slots[j]] = files[j]
            for j in range(first, stop):
                file = contents[slots[j]]
                unpaid += (held[file] == 0) & (file != empty)
                held[file] = 2
            for j in range(first, stop):
                held[evicted[j]] &= 2
            for j in range(first, stop):
                held[contents[slots[j]]] = 1
        start, first = end, stop
    return unpaid
