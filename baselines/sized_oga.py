"""Online gradient ascent under a capacity in bytes."""

import math

import numpy as np

from cache_gym.core.compiled import kernel
from cache_gym.core.served import Served, pending_loads
from cache_gym.core.sized_projection import SizedShares, sized_ascend, sized_share
from cache_gym.problem import bounds
from cache_gym.problem.problem import Problem


def most_files(sizes: np.ndarray, capacity: int) -> int:
    """K, the most that Σy can be: the smallest files that fit together, and one more for a part of the next."""
    smallest = np.sort(sizes[sizes <= capacity])
    whole = int(np.searchsorted(smallest.cumsum(), capacity, side="right"))
    room = capacity - int(smallest[:whole].sum())
    return max(1, whole + math.ceil(room / smallest[whole]) if whole < len(smallest) else whole)


class SizedAscent:
    """`OGA` with sizes. The feasible set has squared diameter at most 2K, so K takes C's place in the bound."""

    def __init__(self, problem: Problem, sizes: np.ndarray, eta: float | None) -> None:
        self.most_files = most_files(sizes, problem.capacity)
        self.rate = eta or bounds.oga_rate(self.most_files, problem.horizon, problem.batch)
        self.shares = SizedShares.uniform(sizes, problem.capacity)
        self._pending = pending_loads(first_fill=self.shares.dense().sum())

    def serve(self, requests: np.ndarray, ends: np.ndarray) -> Served:
        """Play a block. Only a requested file's share ever rises, so the first fill is the only prefetch."""
        hits, fetches, prefetches = np.zeros((3, len(requests)))
        prefetches[0] = self._pending["prefetches"][0]
        self._pending["prefetches"] = 0
        _ascend_steps(self.shares, self.rate, self._pending, requests, ends, hits, fetches)
        return Served(hits, fetches, prefetches)


@kernel
def _ascend_steps(
    shares: SizedShares,
    rate: float,
    pending: np.ndarray,
    requests: np.ndarray,
    ends: np.ndarray,
    hits: np.ndarray,
    fetches: np.ndarray,
) -> None:
    start = 0
    for end in ends:
        fetches[start] = pending[0].fetches
        for i in range(start, end):
            hits[i] = sized_share(shares, requests[i])
        pending[0].fetches = sized_ascend(shares, requests[start:end], rate)
        start = end
