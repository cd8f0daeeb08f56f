"""Least recently used."""

import numpy as np

from baselines.on_demand import OnDemandPolicy
from cache_gym.core.compiled import kernel
from cache_gym.core.intrinsics import look_ahead
from cache_gym.core.slots import occupy
from cache_gym.evaluation.problem import Problem


class LRU(OnDemandPolicy):
    """Admits every miss, and evicts the file that was requested longest ago.

    Guarantee: none; regret is linear on round-robin. Cost: O(1) a request.
    """

    def _prepare(self, problem: Problem, seed: int | None) -> None:
        ring = np.arange(problem.capacity + 1, dtype=np.uint32)
        self._older, self._newer = np.roll(ring, 1), np.roll(ring, -1)

    def _assign(self, requests: np.ndarray, slots: np.ndarray) -> None:
        _follow(self._contents, self._slot_of, self._older, self._newer, requests, slots)


@kernel
def _follow(
    contents: np.ndarray,
    slot_of: np.ndarray,
    older: np.ndarray,
    newer: np.ndarray,
    requests: np.ndarray,
    slots: np.ndarray,
) -> None:
    """Slots form a ring by age. The extra node `ends` lies between the newest and the oldest."""
    ends = np.uint32(len(contents))
    for i in range(len(requests)):
        look_ahead(slot_of, requests, i)
        own, oldest = slot_of[np.uint32(requests[i])], newer[ends]
        slot = slots[i] = np.uint32(own) if own >= 0 else oldest
        occupy(contents, slot_of, slot, requests[i])
        before, after = older[slot], newer[slot]
        newer[before], older[after] = after, before
        newest = older[ends]
        older[slot], newer[slot] = newest, ends
        newer[newest] = older[ends] = slot
