"""Least recently used."""

import numpy as np

from baselines.on_demand import OnDemandPolicy
from cache_gym.core.compiled import kernel
from cache_gym.core.intrinsics import look_ahead
from cache_gym.evaluation.problem import Problem


class LRU(OnDemandPolicy):
    """Admits every miss, and evicts the file that was requested longest ago.

    Guarantee: none; regret is linear on round-robin. Cost: O(1) a request.
    """

    def _prepare(self, problem: Problem, seed: int | None) -> None:
        self._slot_of[:] = 0
        ring = np.arange(problem.capacity + 1, dtype=np.uint32)
        self._older, self._newer = np.roll(ring, 1), np.roll(ring, -1)

    def _assign(self, requests: np.ndarray, slots: np.ndarray, hits: np.ndarray) -> None:
        _follow(self._contents, self._slot_of, self._older, self._newer, requests, slots, hits)


@kernel
def _follow(
    contents: np.ndarray,
    slot_of: np.ndarray,
    older: np.ndarray,
    newer: np.ndarray,
    requests: np.ndarray,
    slots: np.ndarray,
    hits: np.ndarray,
) -> None:
    """Slots form a list by age, from the extra node `ends`, whose `older` is the newest.

    `slot_of` is not cleared on eviction: a file is cached if its last slot still holds it.
    """
    ends = np.uint32(len(contents))
    newest, oldest = older[ends], newer[ends]
    for i in range(len(requests)):
        look_ahead(slot_of, requests, i)
        file = np.uint32(requests[i])
        own = np.uint32(slot_of[file])
        hit = hits[i] = contents[own] == file
        slot = slots[i] = own if hit else oldest
        slot_of[file], contents[slot] = slot, file
        if slot != newest:
            before, after = older[slot], newer[slot]
            newer[before], older[after] = after, before
            oldest = after if slot == oldest else oldest
            older[slot], newer[newest], newest = newest, slot, slot
    older[ends] = newest
