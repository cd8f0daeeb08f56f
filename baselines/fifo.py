"""First in, first out."""

import numpy as np

from baselines.on_demand import OnDemandPolicy
from cache_gym.core.compiled import kernel
from cache_gym.core.intrinsics import look_ahead
from cache_gym.core.slots import occupy
from cache_gym.evaluation.problem import Problem


class FIFO(OnDemandPolicy):
    """Admits every miss, and evicts the file that was admitted longest ago.

    Guarantee: none; regret is linear on round-robin. Cost: O(1) a request.
    """

    def _prepare(self, problem: Problem, seed: int | None) -> None:
        self._oldest = 0

    def _assign(self, requests: np.ndarray, slots: np.ndarray, hits: np.ndarray) -> None:
        self._oldest = _follow(self._contents, self._slot_of, self._oldest, requests, slots, hits)


@kernel
def _follow(
    contents: np.ndarray,
    slot_of: np.ndarray,
    oldest: int,
    requests: np.ndarray,
    slots: np.ndarray,
    hits: np.ndarray,
) -> int:
    for i in range(len(requests)):
        look_ahead(slot_of, requests, i)
        own = slot_of[np.uint32(requests[i])]
        hits[i] = own >= 0
        slots[i] = own if own >= 0 else oldest
        occupy(contents, slot_of, slots[i], requests[i])
        oldest += own < 0
        oldest = oldest if oldest < len(contents) else 0
    return oldest
