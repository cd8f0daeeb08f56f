"""The base class that copies of the first release's `lru.py` and `fifo.py` import. New policies give `Rules`."""

from typing import Any

import numpy as np

from cache_gym.core.structures.slots import SlotLog
from cache_gym.policy.base import SlotPolicy
from cache_gym.problem.problem import Problem


class OnDemandPolicy(SlotPolicy):
    """A subclass has `_prepare(problem, seed)`, and `_assign(requests, slots, hits)` to give each request a slot."""

    _prepare: Any
    _assign: Any

    def _fill(self, problem: Problem, seed: int | None) -> np.ndarray:
        self._contents = np.full(problem.capacity, problem.n_files, np.uint32)
        self._slot_of = np.full(problem.n_files + 1, -1, np.int32)
        self._prepare(problem, seed)
        return self._contents

    def advance(self, requests: np.ndarray, ends: np.ndarray) -> SlotLog:
        slots = np.empty(len(requests), np.uint32)
        self._assign(requests, slots, np.empty(len(requests), np.uint8))
        return SlotLog(slots, requests.astype(np.uint32), ends)
