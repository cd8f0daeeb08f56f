"""The `Forecaster` protocol, and the base of forecasters that follow a block of requests at once."""

from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np

from cache_gym import checks
from cache_gym.errors import CacheGymError
from cache_gym.policy.base import as_requests
from cache_gym.policy.capabilities import capabilities_of, overrides
from cache_gym.policy.registry import make


class Forecaster(Protocol):
    """All that a forecaster needs. One that trains also has `fit(prefix)` and a `training_share`."""

    def reset(self, n_files: int, seed: int | None) -> None:
        """Forget the requests observed, and start on a catalogue."""

    def predict(self) -> np.ndarray:
        """Each file's probability of being requested next, shape (N,). All zeros is no forecast."""

    def observe(self, request: int) -> None:
        """Learn one request."""


class BlockForecaster(ABC):
    """A forecaster whose `observe` is `follow` for one request.

    :param one_hot: whether to put all the probability on the most likely file, the lowest of equals.
    """

    offline = False
    training_share = 0.0

    def __init__(self, one_hot: bool = False) -> None:
        self.one_hot = checks.flag("one_hot", one_hot)
        self.prefix = np.empty(0, np.int32)

    def foresee(self, requests: np.ndarray) -> None:
        """Take the requests to come. Only an oracle does."""
        raise CacheGymError(f"{type(self).__name__} is online, and may not see the future.")

    def fit(self, prefix: np.ndarray) -> None:
        """Take the requests that precede the run. Each later `reset` learns from them."""
        self.prefix = np.asarray(prefix)

    def reset(self, n_files: int, seed: int | None = None) -> None:
        """Forget the requests observed, and start on a catalogue."""
        self.n_files = n_files
        self.prefix = as_requests(self.prefix, n_files)
        # A stream of its own, since the policy draws from the same seed.
        rng = np.random.default_rng(None if seed is None else [seed, 0xF0CA])
        self._forecast = self._shaped(self._start(rng)[None])[0]

    def predict(self) -> np.ndarray:
        """Each file's probability of being requested next."""
        return self._forecast.copy()

    def observe(self, request: int) -> None:
        """Learn one request."""
        self.follow(as_requests([request], self.n_files), np.ones(1, np.int64))

    def follow(self, requests: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """Learn requests. Row s is the forecast made after the first `ends[s]` of them."""
        forecasts = self._shaped(self._advance(requests, ends))
        self._forecast = forecasts[-1].copy()
        return forecasts

    def _shaped(self, forecasts: np.ndarray) -> np.ndarray:
        if not self.one_hot:
            return forecasts
        return self._pointing_at(forecasts.argmax(axis=1)) * forecasts.any(axis=1, keepdims=True)

    def _pointing_at(self, files: np.ndarray) -> np.ndarray:
        forecasts = np.zeros((len(files), self.n_files))
        forecasts[np.arange(len(files)), files] = 1
        return forecasts

    def _require_prefix(self, least: int) -> None:
        if len(self.prefix) < least:
            raise CacheGymError(
                f"{type(self).__name__} needs a training prefix of at least {least} requests, and has "
                f"{len(self.prefix)}. Set one aside with train= (--train), or call fit(prefix) before reset."
            )

    @abstractmethod
    def _start(self, rng: np.random.Generator) -> np.ndarray:
        """Set up, learn the prefix, and return the first forecast."""

    @abstractmethod
    def _advance(self, requests: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """`follow`, before any turning into one-hot."""


class _Stepped(BlockForecaster):
    """Asks a user's forecaster one request at a time, and checks its answers."""

    def __init__(self, own: Forecaster) -> None:
        super().__init__()
        self._own = own
        self._can = capabilities_of(own)
        self.offline = self._can.offline
        self.training_share = self._can.training_share

    def foresee(self, requests: np.ndarray) -> None:
        self._own.foresee(requests)  # type: ignore[attr-defined]

    def fit(self, prefix: np.ndarray) -> None:
        if self._can.trains:
            self._own.fit(prefix)  # type: ignore[attr-defined]

    def reset(self, n_files: int, seed: int | None = None) -> None:
        self._own.reset(n_files, seed)
        super().reset(n_files, seed)

    def _start(self, rng: np.random.Generator) -> np.ndarray:
        return self._ask()

    def _ask(self) -> np.ndarray:
        forecast = np.array(self._own.predict(), np.float64)
        if forecast.shape != (self.n_files,) or not (forecast.min() >= 0 and forecast.sum() <= 1 + 1e-4):
            raise CacheGymError(
                f"{type(self._own).__name__}.predict() must give {self.n_files} probabilities that sum to "
                f"at most 1; it gave shape {forecast.shape} with sum {forecast.sum():g}."
            )
        return forecast

    def _advance(self, requests: np.ndarray, ends: np.ndarray) -> np.ndarray:
        forecasts = np.empty((len(ends), self.n_files))
        start = 0
        for step, end in enumerate(ends.tolist()):
            for request in requests[start:end].tolist():
                self._own.observe(request)
            forecasts[step], start = self._ask(), end
        return forecasts


def make_forecaster(forecaster: str | Forecaster | type, one_hot: bool | None = None) -> BlockForecaster:
    """A forecaster from `name:option=value,...`, `module:Class`, a class or an instance."""
    made = make("forecaster", forecaster, ("reset", "predict", "observe"))
    if not isinstance(made, BlockForecaster) or overrides(made, "predict", "observe"):
        made = _Stepped(made)
    if one_hot is not None:
        made.one_hot = checks.flag("one_hot", one_hot)
    return made
