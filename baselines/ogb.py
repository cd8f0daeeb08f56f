"""Online gradient ascent in whole files."""

from typing import NamedTuple

import numpy as np

from cache_gym.core.jit.compiled import Index, inlined, kernel
from cache_gym.core.jit.intrinsics import float_bits, look_ahead
from cache_gym.core.projection.lazy import Shares, ascend, checked_rate
from cache_gym.core.ranking.top import top_files
from cache_gym.core.structures.heap import KEY, SLOT, rekey, slot_heap
from cache_gym.core.structures.slots import SlotLog, occupy
from cache_gym.policy.base import SlotPolicy
from cache_gym.problem import bounds
from cache_gym.problem.problem import Problem


class Ranked(NamedTuple):
    """The cached files, in a heap by level − u with the lowest on top."""

    draws: np.ndarray
    contents: np.ndarray
    slot_of: np.ndarray
    heap: np.ndarray
    rows: np.ndarray


class OGB(SlotPolicy):
    """OGA in whole files, with one fixed draw for each file (after Carra and Neglia 2024).

    It keeps OGA's shares y, draws a uniform u for each file once, and caches the C highest of y − u. The
    paper caches every file with y ≥ u, which gives exactly OGA's expected hits but only C files on average.
    A share that has sunk to 0 goes on sinking in this ranking. So the projection, which lowers all shares alike,
    reorders nothing, and a file is loaded only when it misses.

    Guarantee: at most C files, and no prefetch after the first fill. It has no regret bound: the cache differs
    from the paper's by √C files or fewer on average, but those may be the files that are requested.
    Cost: O(log N) amortised a request.

    :param eta: η. By default √(2C/(rT)).
    """

    def __init__(self, eta: float | None = None) -> None:
        self.eta = checked_rate(eta)

    def _fill(self, problem: Problem, seed: int | None) -> np.ndarray:
        self._rate = self.eta or bounds.oga_rate(problem.capacity, problem.horizon, problem.batch)
        self._shares = Shares.uniform(problem.n_files, problem.capacity)
        self.draws = np.random.default_rng(seed).random(problem.n_files)
        contents = top_files(-self.draws, problem.capacity)
        contents = contents[np.argsort(-self.draws[contents], kind="stable")].astype(np.uint32)
        slot_of = np.full(problem.n_files, -1, np.int32)
        slot_of[contents] = np.arange(problem.capacity)
        heap, rows = slot_heap(problem.capacity, least=0)
        heap[:, KEY] = (self._shares.files["level"][contents] + (1 - self.draws[contents])).view(np.int64)
        self._ranked = Ranked(self.draws, contents, slot_of, heap, rows)
        return contents

    def advance(self, requests: np.ndarray, ends: np.ndarray) -> SlotLog:
        log = SlotLog.blank(len(requests), np.empty(len(ends), np.int64))
        _ascend_and_rank(self._shares, self._ranked, self._rate, requests, ends, log)
        return log


@inlined
def _key(shares: Shares, ranked: Ranked, file: Index) -> int:
    """1 is added so that the number is positive, and its bits rise with it."""
    return float_bits(shares.files[file].level + (1 - ranked.draws[file]))


@inlined
def _lowest_key(shares: Shares, ranked: Ranked) -> int:
    """Keys in the heap may lag below their files', so bring the top one up to date until it stays on top."""
    while True:
        slot = ranked.heap[0, SLOT]
        key = _key(shares, ranked, ranked.contents[slot])
        if key <= ranked.heap[0, KEY]:
            return key
        rekey(ranked.heap, ranked.rows, slot, key, 0)


@kernel
def _ascend_and_rank(
    shares: Shares, ranked: Ranked, rate: float, requests: np.ndarray, ends: np.ndarray, log: SlotLog
) -> None:
    start = written = 0
    for step in range(len(ends)):
        ascend(shares, requests[start : ends[step]], rate)
        for i in range(start, ends[step]):
            look_ahead(shares.files, requests, i)
            file = np.uint32(requests[i])
            key = _key(shares, ranked, file)
            if key > ranked.heap[0, KEY] and ranked.slot_of[file] < 0 and key > _lowest_key(shares, ranked):
                slot = log.slots[written] = ranked.heap[0, SLOT]
                log.files[written] = file
                written += 1
                occupy(ranked.contents, ranked.slot_of, slot, file)
                rekey(ranked.heap, ranked.rows, slot, key, 0)
        log.stops[step] = written
        start = ends[step]
