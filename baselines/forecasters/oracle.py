"""A forecaster that reads the trace."""

import numpy as np

from baselines.forecasters.base import BlockForecaster
from baselines.support.offline import Offline
from cache_gym import checks


class Oracle(Offline, BlockForecaster):
    """Offline: names the next request with probability `accuracy`, and otherwise a random other file.

    As probabilities, it gives the file that it names `accuracy`, and spreads the rest evenly.
    """

    def __init__(self, accuracy: float = 1.0, one_hot: bool = True) -> None:
        super().__init__(one_hot)
        self.accuracy = checks.number("accuracy", accuracy, maximum=1)

    def _start(self, rng: np.random.Generator) -> np.ndarray:
        draws = rng.random((len(self.future), 2))
        offsets = 1 + (draws[:, 1] * (self.n_files - 1)).astype(np.int64)
        self._named = (self.future + offsets * (draws[:, 0] >= self.accuracy)) % self.n_files
        self._time = 0
        return self._name(np.zeros(1, np.int64))[0]

    def _advance(self, requests: np.ndarray, ends: np.ndarray) -> np.ndarray:
        self._confirm(requests, self._time)
        times = self._time + ends
        self._time = self._time + len(requests)
        return self._name(times)

    def _name(self, times: np.ndarray) -> np.ndarray:
        named = self._pointing_at(self._named.take(times, mode="clip"))
        if self.one_hot or self.n_files == 1:
            return named
        return np.where(named, self.accuracy, (1 - self.accuracy) / (self.n_files - 1))
