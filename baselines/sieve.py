"""SIEVE."""

from typing import NamedTuple

import numpy as np

from cache_gym.core.eviction import Cache, Rules, do_nothing
from cache_gym.core.structures import queues
from cache_gym.policy.capabilities import Capabilities
from cache_gym.policy.eviction import EvictionPolicy


class Sweep(NamedTuple):
    """The slots in order of admission, which of them were hit, and the slot that the hand points at."""

    queue: np.ndarray
    visited: np.ndarray
    hand: np.ndarray


def _found(cache: Cache, sweep: Sweep, slot: int) -> None:
    sweep.visited[slot] = True


def _victim(cache: Cache, sweep: Sweep, file: int) -> int:
    """The anchor counts as visited, so the hand passes it and starts again at the oldest file."""
    slot = sweep.hand[0]
    while sweep.visited[slot]:
        sweep.visited[slot] = slot == queues.anchor(sweep.queue)
        slot = sweep.queue[slot].newer
    sweep.hand[0] = slot
    return slot


def _remove(cache: Cache, sweep: Sweep, slot: int) -> None:
    if sweep.hand[0] == slot:
        sweep.hand[0] = sweep.queue[slot].newer
    sweep.visited[slot] = False
    queues.unlink(sweep.queue, slot)


def _insert(cache: Cache, sweep: Sweep, slot: int) -> None:
    queues.push(sweep.queue, slot)


class Sieve(EvictionPolicy):
    """A FIFO queue whose hand spares files that were hit (Zhang et al. 2024).

    The hand moves from old files to new ones, clears the mark of each that was hit, and evicts the first that
    has none. Files keep their place in the queue.

    Guarantee: none. Cost: O(1) amortised a request.
    """

    capabilities = Capabilities(on_demand=True, sizes=True)
    rules = Rules(found=_found, victim=_victim, remove=_remove, insert=_insert, forget=do_nothing)

    def new_state(self, cache: Cache, seed: int | None) -> Sweep:
        anchor = len(cache.files)
        return Sweep(
            queues.empty(anchor), visited=np.arange(anchor + 1) == anchor, hand=np.array([anchor], np.uint32)
        )
