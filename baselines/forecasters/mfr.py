"""The most frequently requested file."""

import numpy as np

from baselines.forecasters.base import BlockForecaster


class MostFrequent(BlockForecaster):
    """Predicts the file requested most so far, prefix included; as probabilities, each file's frequency."""

    def __init__(self, one_hot: bool = True) -> None:
        super().__init__(one_hot)

    def _start(self, rng: np.random.Generator) -> np.ndarray:
        self._counts = np.bincount(self.prefix, minlength=self.n_files).astype(np.float64)
        return self._counts / max(len(self.prefix), 1)

    def _advance(self, requests: np.ndarray, ends: np.ndarray) -> np.ndarray:
        added = np.zeros((len(ends), self.n_files))
        np.add.at(added, (np.searchsorted(ends, np.arange(len(requests)), side="right"), requests), 1)
        counts = self._counts + added.cumsum(axis=0)
        self._counts = counts[-1]
        return counts / counts.sum(axis=1, keepdims=True)
