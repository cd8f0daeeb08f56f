"""`ScaledPolicy`: the base of eviction policies whose features measure time in capacities."""

from abc import abstractmethod
from typing import Any

import numpy as np

from cache_gym.core.eviction import Cache
from cache_gym.core.scale import capacity_in_files
from cache_gym.core.slots import SlotLog
from cache_gym.policy.eviction import EvictionPolicy


class ScaledPolicy(EvictionPolicy):
    """A subclass must admit every file while there is room.

    With a capacity in bytes, the capacity in files is known only when the first decision is due. The requests
    until then are kept, and served again to a new state.
    """

    @abstractmethod
    def scaled_state(self, cache: Cache, seed: int | None, scale: int) -> Any:
        """`new_state`, for a cache of about `scale` files."""

    def new_state(self, cache: Cache, seed: int | None) -> Any:
        self._seed = seed
        self._early: list[np.ndarray] | None = None if cache.sizes is None else []
        return self.scaled_state(cache, seed, len(cache.files))

    def _run(self, requests: np.ndarray, log: SlotLog | None) -> np.ndarray:
        if self._early is not None:
            self._settle_scale(self._early, requests)
        return super()._run(requests, log)

    def _settle_scale(self, early: list[np.ndarray], requests: np.ndarray) -> None:
        sizes, capacity = self.cache.sizes, self.cache.capacity
        assert sizes is not None
        arriving = sizes[np.unique(requests[self.cache.slot_of[requests] < 0])]
        if self.cache.status["used"][0] + arriving[arriving <= capacity].sum() <= capacity:
            early.append(requests.copy())
            return
        self._early = None
        scale = capacity_in_files(np.concatenate([*early, requests]), sizes, capacity)
        self.cache = Cache.empty(len(sizes), capacity, sizes)
        self.state = self.scaled_state(self.cache, self._seed, scale)
        if early:
            served = np.concatenate(early)
            served.flags.writeable = False
            super()._run(served, None)
