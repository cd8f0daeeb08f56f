"""Belady's offline rule."""

import numpy as np

from baselines.offline import Offline
from baselines.on_demand import OnDemandPolicy
from cache_gym.core.compiled import kernel
from cache_gym.core.heap import rekey, slot_heap
from cache_gym.core.slots import occupy
from cache_gym.evaluation.problem import Problem

_PIECE = 1 << 22  # Ctrl-C is heard between pieces


class Belady(Offline, OnDemandPolicy):
    """Offline: admits every miss, and evicts the file needed furthest ahead (Belady 1966).

    Guarantee: the most hits of any policy that admits every miss and nothing else, if r = 1. A policy that
    prefetches or declines a miss can beat it. Cost: O(log C) a request.
    """

    def _prepare(self, problem: Problem, seed: int | None) -> None:
        never = len(self.future)
        self._next_use = np.empty(never, np.int64)
        requests, upcoming = np.asarray(self.future, np.int32), np.full(self.future.max() + 1, never)
        for start in reversed(range(0, never, _PIECE)):
            _link(requests, start, min(start + _PIECE, never), upcoming, self._next_use)
        self._heap, self._rows = slot_heap(problem.capacity, least=-never - 1)
        self._time = 0

    def _assign(self, requests: np.ndarray, slots: np.ndarray, hits: np.ndarray) -> None:
        self._confirm(requests, self._time)
        next_use = self._next_use[self._time :]
        _follow(self._contents, self._slot_of, self._heap, self._rows, next_use, requests, slots, hits)
        self._time += len(requests)


@kernel
def _link(requests: np.ndarray, start: int, stop: int, upcoming: np.ndarray, next_use: np.ndarray) -> None:
    for i in range(stop - 1, start - 1, -1):
        next_use[i] = upcoming[requests[i]]
        upcoming[requests[i]] = i


@kernel
def _follow(
    contents: np.ndarray,
    slot_of: np.ndarray,
    heap: np.ndarray,
    rows: np.ndarray,
    next_use: np.ndarray,
    requests: np.ndarray,
    slots: np.ndarray,
    hits: np.ndarray,
) -> None:
    """Of files never needed again, the highest number goes."""
    for i in range(len(requests)):
        own = slot_of[requests[i]]
        hits[i] = own >= 0
        slots[i] = own if own >= 0 else heap[0, 2]
        occupy(contents, slot_of, slots[i], requests[i])
        rekey(heap, rows, np.int64(slots[i]), -next_use[i], -requests[i])
