"""S3-FIFO."""

from typing import NamedTuple

import numpy as np

from cache_gym.core.eviction import Cache, Rules, size_of
from cache_gym.core.jit.compiled import inlined
from cache_gym.core.jit.intrinsics import preload
from cache_gym.core.structures import queues
from cache_gym.core.structures.weighed_queues import NOWHERE, WeighedQueues, expect_oldest, join, leave
from cache_gym.policy.capabilities import Capabilities
from cache_gym.policy.eviction import EvictionPolicy

SMALL, MAIN = 0, 1

_HITS_TO_STAY = 2  # what a file needs in the small queue to move to the main one
_MOST_HITS = 3
_PLAN = np.dtype([(name, "i8") for name in ("small_size", "ghost_size", "was_ghost", "has_evicted")])


class Fifos(NamedTuple):
    """The two queues of slots with their hits, and the ghosts of files that left the small one."""

    cached: WeighedQueues
    hits: np.ndarray
    ghosts: WeighedQueues
    plan: np.ndarray


def _found(cache: Cache, fifos: Fifos, slot: int) -> None:
    fifos.hits[slot] = min(fifos.hits[slot] + 1, _MOST_HITS)


def _admit(cache: Cache, fifos: Fifos, file: int) -> bool:
    plan = fifos.plan[0]
    plan.was_ghost = fifos.ghosts.home[file] != NOWHERE
    if plan.was_ghost:
        leave(fifos.ghosts, file, size_of(cache, file))
    return size_of(cache, file) <= plan.small_size


@inlined
def _requeue(cache: Cache, fifos: Fifos, slot: int, hits: int) -> None:
    size = size_of(cache, cache.files[slot])
    leave(fifos.cached, slot, size)
    join(fifos.cached, slot, MAIN, size)
    fifos.hits[slot] = hits


@inlined
def _remember(cache: Cache, fifos: Fifos, file: int) -> None:
    ghosts = fifos.ghosts
    join(ghosts, file, 0, size_of(cache, file))
    while ghosts.totals[0] > fifos.plan[0].ghost_size:
        oldest = queues.oldest(ghosts.links)
        leave(ghosts, oldest, size_of(cache, oldest))
    expect_oldest(ghosts, 0)


def _victim(cache: Cache, fifos: Fifos, file: int) -> int:
    plan = fifos.plan[0]
    plan.has_evicted = True
    if fifos.cached.totals[MAIN] <= cache.status[0].capacity - plan.small_size:
        while fifos.cached.totals[SMALL] > 0:
            slot = queues.oldest(fifos.cached.links, SMALL)
            if fifos.hits[slot] < _HITS_TO_STAY:
                _remember(cache, fifos, cache.files[slot])
                return slot
            _requeue(cache, fifos, slot, 0)
    while True:
        slot = queues.oldest(fifos.cached.links, MAIN)
        if fifos.hits[slot] == 0:
            return slot
        _requeue(cache, fifos, slot, fifos.hits[slot] - 1)


def _remove(cache: Cache, fifos: Fifos, slot: int) -> None:
    leave(fifos.cached, slot, size_of(cache, cache.files[slot]))


def _insert(cache: Cache, fifos: Fifos, slot: int) -> None:
    plan = fifos.plan[0]
    overflows = not plan.has_evicted and fifos.cached.totals[SMALL] >= plan.small_size
    queue = MAIN if plan.was_ghost or overflows else SMALL
    join(fifos.cached, slot, queue, size_of(cache, cache.files[slot]))
    fifos.hits[slot] = 0
    preload(fifos.ghosts.links, cache.files[slot])  # a likely ghost


def _by_file(fifos: Fifos) -> np.ndarray:
    return fifos.ghosts.home


def _forget(cache: Cache, fifos: Fifos, file: int) -> None:
    if fifos.ghosts.home[file] != NOWHERE:
        leave(fifos.ghosts, file, size_of(cache, file))


class S3FIFO(EvictionPolicy):
    """A small FIFO queue tries out new files, and a main one keeps those that prove useful (Yang et al. 2023).

    A file leaves the small queue (10% of the cache) for the main one if it was hit twice, and otherwise becomes
    a ghost. A ghost that is requested goes straight to the main queue, where each hit, up to three, earns
    another pass. As in libCacheSim, the first fill overflows from the small queue into the main one. The small
    queue has room for at least one file, so any capacity works.

    Guarantee: none. Cost: O(1) amortised a request.
    """

    capabilities = Capabilities(on_demand=True, sizes=True)
    rules = Rules(
        found=_found,
        admit=_admit,
        victim=_victim,
        remove=_remove,
        insert=_insert,
        by_file=_by_file,
        forget=_forget,
    )

    def new_state(self, cache: Cache, seed: int | None) -> Fifos:
        plan = np.zeros(1, _PLAN)
        plan["small_size"] = max(1, cache.capacity // 10)
        plan["ghost_size"] = cache.capacity * 9 // 10
        return Fifos(
            cached=WeighedQueues.empty(len(cache.files), 2),
            hits=np.zeros(len(cache.files), np.uint8),
            ghosts=WeighedQueues.empty(len(cache.slot_of), 1),
            plan=plan,
        )
