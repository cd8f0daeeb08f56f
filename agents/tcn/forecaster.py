"""A temporal convolutional network as a forecaster."""

from typing import TYPE_CHECKING

import numpy as np

from baselines.forecasters.base import BlockForecaster
from cache_gym import checks

if TYPE_CHECKING:
    from agents.tcn.network import Network


class TCN(BlockForecaster):
    """Predicts from the last 128 requests with causal, dilated convolutions (Ler 2024, section 5.2).

    It trains on the prefix, stops early by the prefix's last ninth, and learns nothing afterwards.

    :param filters: the width of each layer.
    :param epochs: the most passes over the prefix.
    """

    training_share = 0.5

    def __init__(self, one_hot: bool = False, filters: int = 50, epochs: int = 100) -> None:
        super().__init__(one_hot)
        self.filters = checks.whole_number("filters", filters)
        self.epochs = checks.whole_number("epochs", epochs)

    def _start(self, rng: np.random.Generator) -> np.ndarray:
        from agents.tcn.network import WINDOW, trained_network

        self._require_prefix(18)
        self._network: Network = trained_network(self.prefix, self.n_files, self.filters, self.epochs, rng)
        self._recent = self.prefix[-WINDOW:]
        return self._advance(self.prefix[:0], np.zeros(1, np.int64))[0]

    def _advance(self, requests: np.ndarray, ends: np.ndarray) -> np.ndarray:
        from agents.tcn.network import WINDOW

        known = np.concatenate([self._recent, requests])
        forecasts = self._network.probabilities(known, len(self._recent) + ends - 1)
        self._recent = known[-WINDOW:]
        return forecasts
