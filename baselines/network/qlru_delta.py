"""qLRU-Δ: LRU caches that learn to hold different files."""

from typing import NamedTuple

import numpy as np

from baselines.network.slot_network import SlotNetwork
from cache_gym import checks
from cache_gym.core.jit.compiled import Index, kernel
from cache_gym.core.jit.draws import fraction, new_stream
from cache_gym.core.structures import queues
from cache_gym.core.structures.links import Links, linked
from cache_gym.core.structures.slots import SlotLog
from cache_gym.network.pairs import Visits
from cache_gym.network.problem import NetworkProblem
from cache_gym.network.slots import Placement, free_slot, place, slot_in
from cache_gym.policy.capabilities import Capabilities

STREAM = 0x9DE1


class _State(NamedTuple):
    """`recency` has a queue of slots for each cache, least recent first."""

    placement: Placement
    recency: np.ndarray
    stream: np.ndarray
    q: float


class QLRUDelta(SlotNetwork):
    """LRU in each cache, where a copy is refreshed only when it makes a difference (Neglia et al. 2021).

    A hit refreshes the file only in a cache that is the user's sole holder. On a miss, each of the user's caches loads
    the file with chance q.

    Guarantee: none on regret. Cost: O(1) for each cache that a request's user reaches.

    :param q: a lower one comes nearer to the best configuration, but takes longer.
    """

    capabilities = Capabilities(network=True, on_demand=True, silent_users=True)

    def __init__(self, q: float = 0.03) -> None:
        self.q = checks.number("q", checks.positive("q", q), maximum=1)

    def _fill(self, problem: NetworkProblem, seed: int | None) -> np.ndarray:
        placement = Placement.empty(problem.n_files, problem.capacities)
        recency = queues.empty(len(placement.contents), problem.topology.n_caches)
        self._state = _State(placement, recency, new_stream(seed, STREAM), float(self.q))
        return placement.contents

    def advance(self, visits: Visits, ends: np.ndarray) -> SlotLog:
        pairs = visits.pairs
        log = SlotLog.blank(len(visits.requests), np.empty(len(ends), np.int64))
        _play_steps(
            self._state, self.problem.topology.links, pairs.users, pairs.files, ends * pairs.width, log
        )
        return log


@kernel
def _play_steps(
    state: _State, links: Links, users: np.ndarray, files: np.ndarray, ends: np.ndarray, log: SlotLog
) -> None:
    placement, recency = state.placement, state.recency
    start = written = 0
    for step in range(len(ends)):
        for i in range(start, ends[step]):
            holders = holder = 0
            for cache in linked(links, users[i]):
                if slot_in(placement, cache, files[i]) >= 0:
                    holders += 1
                    holder = cache
            if holders == 1:
                queues.unlink(recency, slot_in(placement, holder, files[i]))
                queues.push(recency, slot_in(placement, holder, files[i]), holder)
            for cache in linked(links, users[i]):
                if holders == 0 and fraction(state.stream) < state.q:
                    slot: Index = free_slot(placement, cache)
                    if slot < 0:
                        slot = np.int64(queues.oldest(recency, cache))
                        queues.unlink(recency, slot)
                    place(placement, cache, slot, files[i], log, written)
                    written += 1
                    queues.push(recency, slot, cache)
        log.stops[step] = written
        start = ends[step]
