"""Least frequently used, over the whole history."""

import numpy as np

from cache_gym.core.jit.compiled import kernel
from cache_gym.core.jit.intrinsics import look_ahead
from cache_gym.core.structures.heap import KEY, SLOT, TIE, rekey, slot_heap
from cache_gym.core.structures.slots import SlotLog, occupy
from cache_gym.policy.base import SlotPolicy
from cache_gym.problem.problem import Problem


class LFU(SlotPolicy):
    """Caches the C highest request counts (Faizal et al. 2022, Algorithm 1).

    Of equal counts the file requested last ranks higher, as the paper's round-robin example implies.
    Files never requested rank by the lower number.

    Guarantee: O(1) regret on i.i.d. requests, if the C-th most probable file is more probable than the next;
    linear on round-robin. Cost: O(log C) a request.
    """

    def _fill(self, problem: Problem, seed: int | None) -> np.ndarray:
        self._counts = np.zeros(problem.n_files, np.uint32)
        self._time = 0
        self._contents = np.arange(problem.capacity, dtype=np.uint32)[::-1].copy()
        self._slot_of = np.full(problem.n_files, -1, np.int32)
        self._slot_of[self._contents] = np.arange(problem.capacity)
        self._heap, self._rows = slot_heap(problem.capacity, least=0)
        self._heap[:, TIE] = np.arange(problem.capacity)
        return self._contents

    def advance(self, requests: np.ndarray, ends: np.ndarray) -> SlotLog:
        log = SlotLog.blank(len(requests), np.empty(len(ends), np.int64))
        state = self._counts, self._contents, self._slot_of, self._heap, self._rows, self._time
        _count_and_swap(*state, requests, ends, *log)
        self._time += len(requests)
        return log


@kernel
def _count_and_swap(
    counts: np.ndarray,
    contents: np.ndarray,
    slot_of: np.ndarray,
    heap: np.ndarray,
    rows: np.ndarray,
    time: int,
    requests: np.ndarray,
    ends: np.ndarray,
    slots: np.ndarray,
    files: np.ndarray,
    stops: np.ndarray,
) -> None:
    """A count that reaches the heap's least is either cached already, or takes that slot."""
    step = written = 0
    for i in range(len(requests)):
        file = np.uint32(requests[i])
        look_ahead(counts, requests, i)
        counts[file] += 1
        if counts[file] >= heap[0, KEY]:
            slot = np.int64(slot_of[file])
            if slot < 0:
                slot = slots[written] = heap[0, SLOT]
                files[written] = file
                written += 1
                occupy(contents, slot_of, slot, file)
            rekey(heap, rows, slot, counts[file], time + i)
        stops[step] = written
        step += i + 1 == ends[step]
