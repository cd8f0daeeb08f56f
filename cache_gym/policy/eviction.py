"""`EvictionPolicy`: the base of policies that start empty and load only what misses."""

from abc import abstractmethod
from typing import Any

import numpy as np

from cache_gym.core.eviction import ADMITTED, HIT, Cache, Rules, driver_of
from cache_gym.core.served import Served
from cache_gym.core.slots import SlotLog
from cache_gym.errors import CacheGymError
from cache_gym.policy.base import SlotPolicy
from cache_gym.policy.capabilities import Capabilities
from cache_gym.problem.problem import Problem


class EvictionPolicy(SlotPolicy):
    """A subclass gives its `rules`, and makes the arrays that they work on in `new_state`.

    With several requests a step the rules still follow each one, and the cache that they have reached by the
    end of the step is installed. With a capacity in bytes some slots are empty even when a victim is needed.
    """

    capabilities = Capabilities(on_demand=True, sizes=True)
    rules: Rules

    @abstractmethod
    def new_state(self, cache: Cache, seed: int | None) -> Any:
        """The `state` that the rules are given: an array, or a named tuple of arrays."""

    def _fill(self, problem: Problem, seed: int | None) -> np.ndarray:
        self.cache = Cache.empty(problem.n_files, problem.capacity, problem.sizes)
        self.state = self.new_state(self.cache, seed)
        return self.cache.files

    def advance(self, requests: np.ndarray, ends: np.ndarray) -> SlotLog:
        log = SlotLog.blank(2 * len(requests) + len(self.cache.files), np.empty(len(requests), np.int64))
        self._run(requests, log)
        return log._replace(stops=log.stops[ends - 1])

    def serve(self, requests: np.ndarray, ends: np.ndarray) -> Served:
        if len(ends) < max(len(requests), 2, len(self.cache.files) // 1024) or self._has_own_advance():
            return super().serve(requests, ends)
        # With a step for each request, the outcomes say all, and no log is needed.
        outcomes = self._run(requests, None)
        hits = (outcomes == HIT).view(np.uint8)
        fetches = self.slot_cache.sync_contents(self.cache.files, admitted=outcomes == ADMITTED)
        return Served(hits, fetches, prefetches=np.zeros(len(requests), np.uint8))

    def _has_own_advance(self) -> bool:
        return getattr(self.advance, "__func__", None) is not EvictionPolicy.advance

    def _run(self, requests: np.ndarray, log: SlotLog | None) -> np.ndarray:
        outcomes = np.empty(len(requests), np.uint8)
        if driver_of(self.rules).serve(self.cache, self.state, requests, outcomes, log) < len(requests):
            raise CacheGymError(
                f"{type(self).__name__} paused at a decision, which only an environment can answer."
            )
        return outcomes
