"""The worst learners that the guard can be given, and a trace that baits prefetches."""

import numpy as np

from baselines.support.offline import Offline
from cache_gym.core.eviction import DECLINE, Cache, Rules
from cache_gym.core.structures.next_use import next_uses
from cache_gym.core.structures.slots import SlotLog
from cache_gym.policy.base import SlotPolicy
from cache_gym.policy.capabilities import Capabilities
from cache_gym.policy.eviction import EvictionPolicy
from cache_gym.problem.problem import Problem
from cache_gym.traces.trace import Trace

# The state has each request's next use and then, from its end backwards, each slot's.


def note(cache: Cache, state: np.ndarray, slot: int) -> None:
    state[-1 - slot] = state[cache.status[0].time]


def needed_soonest(cache: Cache, state: np.ndarray, file: int) -> int:
    soonest, victim = state[cache.status[0].time], DECLINE
    for slot in range(len(cache.files)):
        if state[-1 - slot] < soonest:
            soonest, victim = state[-1 - slot], slot
    return victim


class Saboteur(Offline, EvictionPolicy):
    """Reads the future, and always drops the file that is needed soonest."""

    capabilities = Capabilities(offline=True, on_demand=True)
    rules = Rules(found=note, insert=note, victim=needed_soonest)

    def new_state(self, cache: Cache, seed: int | None) -> np.ndarray:
        return np.append(next_uses(self.future), np.zeros(len(cache.files), np.int64))


class Spendthrift(Offline, SlotPolicy):
    """Reads the future and loads the next request's file, but also replaces all its other files at every step."""

    capabilities = Capabilities(offline=True)

    def _fill(self, problem: Problem, seed: int | None) -> np.ndarray:
        self._served = 0
        return np.full(problem.capacity, problem.n_files)

    def advance(self, requests: np.ndarray, ends: np.ndarray) -> SlotLog:
        times = np.minimum(self._served + ends, len(self.future) - 1)
        self._served += len(requests)
        slots = np.arange(self.problem.capacity)
        files = (self.future[times, None] + slots) % self.problem.n_files
        stops = len(slots) * np.arange(1, len(ends) + 1)
        return SlotLog(np.tile(slots, len(ends)).astype(np.uint32), files.ravel().astype(np.uint32), stops)


def bait(length: int, n_files: int = 100, seed: int = 0) -> Trace:
    """Every other request is for one of five popular files. The rest repeat an order a few times, then change it.

    So whenever followers have become trustworthy, they are all wrong.
    """
    rng = np.random.default_rng(seed)
    orders = [
        np.tile(5 + rng.permutation(n_files - 5), rng.integers(1, 4)) for _ in range(length // (n_files - 5))
    ]
    requests = rng.integers(5, size=length)
    requests[::2] = np.concatenate(orders)[: len(requests[::2])]
    return Trace(requests, n_files, name="bait")
