"""First-order transition counts."""

from collections import Counter, defaultdict

import numpy as np

from baselines.forecasters.base import BlockForecaster


class Markov(BlockForecaster):
    """Predicts what has followed the last request before, learned online; nothing after a new file."""

    def _start(self, rng: np.random.Generator) -> np.ndarray:
        self._followers: defaultdict[int, Counter[int]] = defaultdict(Counter)
        self._last = -1
        return self._advance(self.prefix, np.array([len(self.prefix)]))[0]

    def _advance(self, requests: np.ndarray, ends: np.ndarray) -> np.ndarray:
        counts, start = np.zeros((len(ends), self.n_files)), 0
        for row, end in zip(counts, ends.tolist(), strict=True):
            for request in requests[start:end].tolist():
                self._followers[self._last][request] += 1
                self._last = request
            followers = self._followers[self._last]
            row[list(followers)] = list(followers.values())
            start = end
        return counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
