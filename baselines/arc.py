"""The adaptive replacement cache."""

from typing import NamedTuple

import numpy as np

from cache_gym.core.eviction import Cache, Rules, size_of
from cache_gym.core.jit.compiled import inlined
from cache_gym.core.jit.intrinsics import preload
from cache_gym.core.structures import queues
from cache_gym.core.structures.weighed_queues import NOWHERE, WeighedQueues, expect_oldest, join, leave
from cache_gym.policy.capabilities import Capabilities
from cache_gym.policy.eviction import EvictionPolicy

RECENT, FREQUENT = 0, 1  # the paper's T1 and T2 among the slots, and B1 and B2 among the ghosts

_TUNING = np.dtype([("target", "f8"), ("came_from", "i8")])


class Lists(NamedTuple):
    """The cached slots, and the files that left them.

    :param tuning: `target` is the paper's p, and `came_from` the list of ghosts in which the last miss was.
    """

    cached: WeighedQueues
    ghosts: WeighedQueues
    tuning: np.ndarray


def _found(cache: Cache, lists: Lists, slot: int) -> None:
    size = size_of(cache, cache.files[slot])
    leave(lists.cached, slot, size)
    join(lists.cached, slot, FREQUENT, size)


def _admit(cache: Cache, lists: Lists, file: int) -> bool:
    """A miss on a ghost moves the target towards the list that lost it."""
    tuning = lists.tuning[0]
    tuning.came_from = lists.ghosts.home[file]
    if tuning.came_from == NOWHERE:
        return True
    sizes = lists.ghosts.totals
    if tuning.came_from == RECENT:
        tuning.target = min(
            tuning.target + max(sizes[FREQUENT] / sizes[RECENT], 1.0), cache.status[0].capacity
        )
    else:
        tuning.target = max(tuning.target - max(sizes[RECENT] / sizes[FREQUENT], 1.0), 0.0)
    leave(lists.ghosts, file, size_of(cache, file))
    return True


@inlined
def _forget_oldest(cache: Cache, ghosts: WeighedQueues, queue: int) -> None:
    file = queues.oldest(ghosts.links, queue)
    leave(ghosts, file, size_of(cache, file))
    expect_oldest(ghosts, queue)


@inlined
def _replace(cache: Cache, lists: Lists) -> int:
    """The paper's REPLACE: the oldest slot of the list that is over its target, whose file becomes a ghost."""
    tuning = lists.tuning[0]
    recent = lists.cached.totals[RECENT]
    over = recent > tuning.target or (recent == tuning.target and tuning.came_from == FREQUENT)
    queue = RECENT if (recent > 0 and over) or lists.cached.totals[FREQUENT] == 0 else FREQUENT
    slot = queues.oldest(lists.cached.links, queue)
    join(lists.ghosts, cache.files[slot], queue, size_of(cache, cache.files[slot]))
    return slot


def _victim(cache: Cache, lists: Lists, file: int) -> int:
    """A wholly new file first trims the ghosts, so that T1 + B1 ≤ C and all four lists ≤ 2C."""
    cached = lists.cached.totals
    ghosts = lists.ghosts.totals
    status = cache.status[0]
    if lists.tuning[0].came_from == NOWHERE:
        if cached[RECENT] + ghosts[RECENT] + size_of(cache, file) > status.capacity:
            if ghosts[RECENT] == 0:
                return queues.oldest(lists.cached.links, RECENT)
            _forget_oldest(cache, lists.ghosts, RECENT)
        elif status.used + ghosts[RECENT] + ghosts[FREQUENT] >= 2 * status.capacity and ghosts[FREQUENT] > 0:
            _forget_oldest(cache, lists.ghosts, FREQUENT)
    return _replace(cache, lists)


def _remove(cache: Cache, lists: Lists, slot: int) -> None:
    leave(lists.cached, slot, size_of(cache, cache.files[slot]))


def _insert(cache: Cache, lists: Lists, slot: int) -> None:
    queue = RECENT if lists.tuning[0].came_from == NOWHERE else FREQUENT
    join(lists.cached, slot, queue, size_of(cache, cache.files[slot]))
    preload(lists.ghosts.links, cache.files[slot])  # a likely ghost


def _forget(cache: Cache, lists: Lists, file: int) -> None:
    if lists.ghosts.home[file] != NOWHERE:
        leave(lists.ghosts, file, size_of(cache, file))


def _by_file(lists: Lists) -> np.ndarray:
    return lists.ghosts.home


class ARC(EvictionPolicy):
    """Splits the cache between files requested once and more often, and tunes the split (Megiddo and Modha 2003).

    Each part is an LRU list, and remembers the files that it evicted as ghosts. A miss on a ghost makes its part
    larger. The target is a real number, as in libCacheSim.

    Guarantee: none. Cost: O(1) a request.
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

    def new_state(self, cache: Cache, seed: int | None) -> Lists:
        return Lists(
            cached=WeighedQueues.empty(len(cache.files), 2),
            ghosts=WeighedQueues.empty(len(cache.slot_of), 2),
            tuning=np.zeros(1, _TUNING),
        )
