"""First in, first out."""

from typing import NamedTuple

import numpy as np

from cache_gym.core.compiled import Index, inlined
from cache_gym.core.eviction import Cache, Rules
from cache_gym.policy.capabilities import Capabilities
from cache_gym.policy.eviction import EvictionPolicy


class Ring(NamedTuple):
    """The cached slots in order of admission, from position `first[0]` of `slots` and round its end."""

    slots: np.ndarray
    first: np.ndarray


@inlined
def _ahead(ring: Ring, steps: int) -> Index:
    position = ring.first[0] + steps
    return np.uint64(position if position < len(ring.slots) else position - len(ring.slots))


def _victim(cache: Cache, ring: Ring, file: int) -> int:
    return ring.slots[ring.first[0]]


def _remove(cache: Cache, ring: Ring, slot: int) -> None:
    ring.first[0] = _ahead(ring, 1)


def _insert(cache: Cache, ring: Ring, slot: int) -> None:
    ring.slots[_ahead(ring, cache.status[0].count - 1)] = slot


class FIFO(EvictionPolicy):
    """Admits every miss, and evicts the file that was admitted longest ago.

    Guarantee: none; regret is linear on round-robin. Cost: O(1) a request.
    """

    capabilities = Capabilities(on_demand=True, sizes=True)
    rules = Rules(victim=_victim, remove=_remove, insert=_insert)

    def new_state(self, cache: Cache, seed: int | None) -> Ring:
        return Ring(slots=np.zeros(len(cache.files), np.uint32), first=np.zeros(1, np.int64))
