"""A forecaster of your own, and the regret that it saves OFTRL."""

from collections import deque

import numpy as np

from baselines import OFTRL
from cache_gym import replay


class Seasonal:
    """Predicts the request of `period` slots ago."""

    def __init__(self, period: int = 50) -> None:
        self.period = period

    def reset(self, n_files: int, seed: int | None) -> None:
        self.n_files = n_files
        self.recent: deque[int] = deque(maxlen=self.period)

    def predict(self) -> np.ndarray:
        forecast = np.zeros(self.n_files)
        if len(self.recent) == self.period:
            forecast[self.recent[0]] = 1
        return forecast

    def observe(self, request: int) -> None:
        self.recent.append(request)


if __name__ == "__main__":
    for name, forecaster in {"no forecast": "zero", "seasonal": Seasonal()}.items():
        result = replay(OFTRL(forecaster), "oscillator:n_files=50", capacity=5)
        print(f"{name}: accuracy {result.details['accuracy']:.1%}, regret {result.regret:.0f}")
