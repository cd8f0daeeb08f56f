"""One step of `Cache-v0` under a capacity in bytes."""

import numpy as np

from cache_gym.core.knapsack import best_packing
from cache_gym.core.sized_actions import fit_bytes
from cache_gym.envs.mechanics import BEST, CLIPPED, PAUSED, SERVED, Mechanics
from cache_gym.problem.actions import MODES, refuse_values


class SizedMechanics(Mechanics):
    """Fits each action to the bytes, and plays it in a cache that has room for anything. A step costs O(N log N)."""

    def __init__(
        self,
        sizes: np.ndarray,
        horizon: int,
        capacity: int,
        mode: str,
        periods: np.ndarray,
        counts_prefetches: bool,
        copies: int = 1,
    ) -> None:
        super().__init__(
            len(sizes), horizon, [len(sizes)], "fractional", periods, counts_prefetches, copies=copies
        )
        self._sizes = sizes
        self._capacity = capacity
        self._own_mode = MODES.index(mode)

    def step(self, actions: np.ndarray) -> None:
        playing = np.flatnonzero(self.totals[:, PAUSED] == 0)
        refuse_values(actions[playing], self._own_mode)
        fitted, clipped = np.zeros(actions.shape), np.zeros(len(actions))
        for copy in playing:
            fitted[copy, 0], clipped[copy] = fit_bytes(
                actions[copy, 0], self._own_mode, self.held[copy, 0], self._capacity, self._sizes
            )
        super().step(fitted)
        for copy in playing:
            totals = self.totals[copy]
            ended = totals[SERVED] == self.horizon
            totals[BEST] = best_packing(self.counts[copy, 0], self._sizes, self._capacity, prove=ended).hits
            totals[CLIPPED] = clipped[copy]
