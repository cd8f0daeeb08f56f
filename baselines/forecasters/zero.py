"""No forecast."""

import numpy as np

from baselines.forecasters.base import BlockForecaster


class Zero(BlockForecaster):
    """Predicts nothing, which leaves an optimistic policy with the past alone."""

    def _start(self, rng: np.random.Generator) -> np.ndarray:
        return np.zeros(self.n_files)

    def _advance(self, requests: np.ndarray, ends: np.ndarray) -> np.ndarray:
        return np.zeros((len(ends), self.n_files))
