"""A forecast by chance."""

import numpy as np

from baselines.forecasters.base import BlockForecaster


class RandomGuess(BlockForecaster):
    """Guesses a file uniformly at random; as probabilities, 1/N for each."""

    def __init__(self, one_hot: bool = True) -> None:
        super().__init__(one_hot)

    def _start(self, rng: np.random.Generator) -> np.ndarray:
        self._rng = rng
        return self._guess(1)[0]

    def _advance(self, requests: np.ndarray, ends: np.ndarray) -> np.ndarray:
        return self._guess(len(ends))

    def _guess(self, count: int) -> np.ndarray:
        if not self.one_hot:
            return np.full((count, self.n_files), 1 / self.n_files)
        return self._pointing_at((self._rng.random(count) * self.n_files).astype(np.int64))
