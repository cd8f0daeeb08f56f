"""The inelastic reward over only the pairs of group and file that were requested: a local optimum, and a bound.

Its memory follows the requests, so it serves networks whose table of groups by files would be too large.
"""

import math
import time

import numpy as np

from cache_gym.network.optimum.coverage import Coverage

_DUAL_STEPS = 200


class SparseCoverage:
    """A *demand* is a group's requests for a file. A *copy* is a file in a cache that could serve some demand.

    :param places: those of the demands in the flattened weights of `coverage`, each once.
    """

    def __init__(self, coverage: Coverage, n_files: int, places: np.ndarray, weights: np.ndarray) -> None:
        groups, files = np.divmod(places, n_files)
        firsts, others = coverage.links
        reach = np.diff(firsts)[groups]
        demands = np.repeat(np.arange(len(places)), reach)
        within = np.arange(len(demands)) - np.repeat(reach.cumsum() - reach, reach)
        caches = others[firsts[groups][demands] + within]
        keys = caches * n_files + files[demands]
        order = np.argsort(keys, kind="stable")
        copies, self._copy_of = np.unique(keys[order], return_inverse=True)
        self._demand_of = demands[order]  # with `_copy_of`, each way in which a copy can serve a demand
        self._files = copies % n_files
        self._first_copies = np.searchsorted(copies, np.arange(len(coverage.capacities) + 1) * n_files)
        self._first_ways = np.searchsorted(self._copy_of, self._first_copies)
        self._capacities = coverage.capacities.tolist()
        self._n_files = n_files
        self._weights = weights.astype(np.float64)
        self._is_shared = reach > 1

    def _copies_of(self, cache: int) -> slice:
        return slice(self._first_copies[cache], self._first_copies[cache + 1])

    def local_optimum(self, deadline: float) -> tuple[list[np.ndarray], float]:
        """Each cache's files, and their reward. Each in turn takes its best, until none gains or time is up."""
        held = np.zeros(len(self._files))
        holders = np.zeros(len(self._weights))
        reward = -1.0
        while True:
            for cache, capacity in enumerate(self._capacities):
                ways = slice(self._first_ways[cache], self._first_ways[cache + 1])
                demands = self._demand_of[ways]
                copies = self._copy_of[ways] - self._first_copies[cache]
                own = held[self._copies_of(cache)]
                holders[demands] -= own[copies]
                own[:] = _top(np.bincount(copies, self._weights[demands] * (holders[demands] == 0)), capacity)
                holders[demands] += own[copies]
            before = reward
            reward = float(self._weights[holders > 0].sum())
            if reward <= before or time.perf_counter() > deadline:
                return [self._filled(held, cache) for cache in range(len(self._capacities))], reward

    def _filled(self, held: np.ndarray, cache: int) -> np.ndarray:
        """A cache's files, with any room left given to the lowest numbers."""
        capacity = self._capacities[cache]
        copies = self._copies_of(cache)
        files = self._files[copies][held[copies] > 0]
        return np.append(files, np.setdiff1d(np.arange(capacity), files))[:capacity]

    def _best_elastic(self, prices: np.ndarray) -> tuple[np.ndarray, float]:
        """The copies that earn most if each earns the price of every demand that it serves, and what they earn."""
        worth = np.bincount(self._copy_of, prices[self._demand_of], len(self._files))
        held = np.concatenate(
            [_top(worth[self._copies_of(j)], size) for j, size in enumerate(self._capacities)]
        )
        return held, float(worth @ held)

    def bound(self, hits: float, deadline: float) -> float:
        """A bound that falls towards the linear program's. `hits` is the best reward known.

        For any prices from 0 to the weights, the reward is at most Σ (weight − price) plus the best elastic
        reward at those prices. The prices follow scaled subgradient steps.
        """
        weights = self._weights
        prices = weights * np.where(self._is_shared, 0.7, 1.0)
        best, pace = math.inf, 1.0
        for _ in range(_DUAL_STEPS):
            held, earned = self._best_elastic(prices)
            bound = weights.sum() - prices.sum() + earned
            pace *= 1 if bound < best else 0.7
            best = min(best, bound)
            if time.perf_counter() > deadline or best < hits + 1:
                break
            slope = np.bincount(self._demand_of, held[self._copy_of], len(weights)) - 1
            slope[((slope < 0) & (prices >= weights)) | ((slope > 0) & (prices <= 0))] = 0
            step = slope * weights
            prices -= pace * (bound - hits) / max(float((step * slope).sum()), 1e-9) * step
            np.clip(prices, 0, weights, out=prices)
        return min(best, float(weights.sum()))


def _top(values: np.ndarray, count: int) -> np.ndarray:
    """1 for each of the `count` highest values."""
    chosen = np.zeros(len(values))
    chosen[np.argpartition(-values, count)[:count] if count < len(values) else slice(None)] = 1
    return chosen
