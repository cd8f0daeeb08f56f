"""Least recently used."""

import numpy as np

from cache_gym.core import queues
from cache_gym.core.eviction import ADMITTED, HIT, Cache, Rules
from cache_gym.core.intrinsics import look_ahead, select
from cache_gym.core.slots import occupy
from cache_gym.policy.capabilities import Capabilities
from cache_gym.policy.eviction import EvictionPolicy


def _found(cache: Cache, by_use: np.ndarray, slot: int) -> None:
    queues.unlink(by_use, slot)
    queues.push(by_use, slot)


def _victim(cache: Cache, by_use: np.ndarray, file: int) -> int:
    return queues.oldest(by_use)


def _remove(cache: Cache, by_use: np.ndarray, slot: int) -> None:
    queues.unlink(by_use, slot)


def _insert(cache: Cache, by_use: np.ndarray, slot: int) -> None:
    queues.push(by_use, slot)


def _shortcut(cache: Cache, by_use: np.ndarray, requests: np.ndarray, outcomes: np.ndarray) -> None:
    """A hit and a miss both make one slot the newest. The queue's ends stay in registers meanwhile."""
    anchor = queues.anchor(by_use)
    newest = by_use[anchor].older
    oldest = by_use[anchor].newer
    for i in range(len(requests)):
        look_ahead(cache.slot_of, requests, i)
        own = cache.slot_of[np.uint32(requests[i])]
        outcomes[i] = select(own >= 0, HIT, ADMITTED)
        slot = np.uint32(select(own >= 0, own, oldest))
        occupy(cache.files, cache.slot_of, slot, requests[i])
        if slot != newest:
            oldest = np.uint32(select(slot == oldest, by_use[slot].newer, oldest))
            queues.unlink(by_use, slot)
            by_use[slot].older = newest
            by_use[newest].newer = slot
            newest = slot
    by_use[anchor].older = newest
    by_use[newest].newer = anchor


class LRU(EvictionPolicy):
    """Admits every miss, and evicts the file that was requested longest ago.

    Guarantee: none; regret is linear on round-robin. Cost: O(1) a request.
    """

    capabilities = Capabilities(on_demand=True, sizes=True)
    rules = Rules(found=_found, victim=_victim, remove=_remove, insert=_insert, shortcut=_shortcut)

    def new_state(self, cache: Cache, seed: int | None) -> np.ndarray:
        return queues.empty(len(cache.files))
