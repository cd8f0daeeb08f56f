"""Nearest neighbours of the last request."""

import numpy as np

from baselines.forecasters.base import BlockForecaster
from cache_gym import checks

_REMEMBERED = 1 << 24  # probabilities kept for reuse


class Recommender(BlockForecaster):
    """Ranks files by their likeness to the last request, with weights 1/rank (Ler 2024, section 5.1).

    Two files are alike, by the cosine of their rows in the prefix's lag-count matrix, if the same files
    came `lag` requests before them. It learns nothing after the prefix.
    """

    training_share = 0.5

    def __init__(self, one_hot: bool = False, lag: int = 1) -> None:
        super().__init__(one_hot)
        self.lag = checks.whole_number("lag", lag)

    def _start(self, rng: np.random.Generator) -> np.ndarray:
        from scipy import sparse

        self._require_prefix(self.lag + 1)
        pairs = self.prefix[self.lag :], self.prefix[: -self.lag]
        self._counts = sparse.csr_array((np.ones(len(pairs[0])), pairs), shape=(self.n_files, self.n_files))
        self._squares = np.maximum(self._counts.multiply(self._counts).sum(axis=1), 1)
        self._known: dict[int, np.ndarray] = {}
        return self._neighbours(int(self.prefix[-1]))

    def _neighbours(self, file: int) -> np.ndarray:
        if file in self._known:
            return self._known[file]
        # This orders files as the cosine does, and equal cosines stay exactly equal.
        likeness = (self._counts @ self._counts[[file]].toarray()[0]) ** 2 / self._squares
        likeness[file] = -1
        weights = 1 / np.arange(1, self.n_files)
        forecast = np.zeros(self.n_files)
        forecast[np.argsort(-likeness, kind="stable")[:-1]] = weights / weights.sum()
        if len(self._known) * self.n_files < _REMEMBERED:
            self._known[file] = forecast
        return forecast

    def _advance(self, requests: np.ndarray, ends: np.ndarray) -> np.ndarray:
        return np.stack([self._neighbours(file) for file in requests[ends - 1].tolist()])
