"""The last request again."""

import numpy as np

from baselines.forecasters.base import BlockForecaster


class Naive(BlockForecaster):
    """Predicts that the last request repeats."""

    def _start(self, rng: np.random.Generator) -> np.ndarray:
        return self._pointing_at(self.prefix[-1:]).sum(axis=0)

    def _advance(self, requests: np.ndarray, ends: np.ndarray) -> np.ndarray:
        return self._pointing_at(requests[ends - 1])
