"""Least frequently used, counting only while a file is cached."""

import numpy as np

from baselines.on_demand import OnDemandPolicy
from cache_gym.core.compiled import kernel
from cache_gym.core.heap import rekey, slot_heap
from cache_gym.core.slots import occupy
from cache_gym.evaluation.problem import Problem


class ResidentLFU(OnDemandPolicy):
    """Admits every miss, and evicts the file with the fewest requests since its admission.

    The LFU of Mäkelä's (2022) figures. Of equal counts, the least recently used goes.
    Guarantee: none. Cost: O(log C) a request.
    """

    def _prepare(self, problem: Problem, seed: int | None) -> None:
        self._heap, self._rows = slot_heap(problem.capacity, least=0)
        self._time = 0

    def _assign(self, requests: np.ndarray, slots: np.ndarray, hits: np.ndarray) -> None:
        _follow(self._contents, self._slot_of, self._heap, self._rows, self._time, requests, slots, hits)
        self._time += len(requests)


@kernel
def _follow(
    contents: np.ndarray,
    slot_of: np.ndarray,
    heap: np.ndarray,
    rows: np.ndarray,
    time: int,
    requests: np.ndarray,
    slots: np.ndarray,
    hits: np.ndarray,
) -> None:
    for i in range(len(requests)):
        own = slot_of[requests[i]]
        hits[i] = own >= 0
        slot, count = (own, heap[rows[own], 0] + 1) if own >= 0 else (heap[0, 2], 1)
        occupy(contents, slot_of, slot, requests[i])
        rekey(heap, rows, slot, count, time + i)
        slots[i] = slot
