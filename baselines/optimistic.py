"""What OFTRL and OFTPL share: asking a forecaster, and keeping its score."""

import copy
from abc import abstractmethod

import numpy as np

from baselines.dense import DenseShelf
from baselines.forecasters.base import Forecaster, make_forecaster
from baselines.forecasters.scoring import Scorecard
from cache_gym.evaluation.history import History
from cache_gym.evaluation.policy import BlockPolicy
from cache_gym.evaluation.problem import Problem
from cache_gym.evaluation.result import Timeline


class OptimisticPolicy(BlockPolicy):
    """A policy that adds a forecast x̃ of the coming step to the counts.

    For a step of r requests, x̃ is r times the forecast of its first.
    """

    def __init__(self, forecaster: str | Forecaster, one_hot: bool | None) -> None:
        # Shared between two experts, one forecaster would show the second a block ahead of its time.
        self.forecaster = make_forecaster(copy.deepcopy(forecaster), one_hot)
        self.offline, self.training_share = self.forecaster.offline, self.forecaster.training_share

    def foresee(self, requests: np.ndarray) -> None:
        """Hand the trace to an oracle."""
        self.forecaster.foresee(requests)

    def fit(self, prefix: np.ndarray) -> None:
        """Hand the training prefix to the forecaster."""
        self.forecaster.fit(prefix)

    def _start(self, problem: Problem, seed: int | None) -> None:
        self.forecaster.reset(problem.n_files, seed)
        self._forecast = self.forecaster.predict()
        self._periods, self._step = np.minimum(problem.periods, problem.horizon), 0
        self._counts, self._error = np.zeros(problem.n_files), 0.0
        self._scorecard, self._errors = Scorecard(problem.horizon), History(problem.horizon, 1)
        first, draw = self._begin(np.random.default_rng(seed), self._periods[0] * self._forecast)
        self._shelf = DenseShelf(first, problem.capacity, draw)

    def serve(self, requests: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._shelf.serve(requests, ends, self._plan)

    def _plan(self, requests: np.ndarray, ends: np.ndarray) -> np.ndarray:
        forecasts = np.vstack([self._forecast, self.forecaster.follow(requests, ends)])
        self._forecast = forecasts[-1].copy()
        self._scorecard.add(forecasts[:-1], requests, ends)
        forecasts *= self._periods[
            np.arange(self._step, self._step + len(forecasts)) % len(self._periods), None
        ]
        self._step += len(ends)
        plans, errors = np.empty((len(ends), self.problem.n_files)), np.empty(len(ends))
        self._decide(requests, ends, forecasts, plans, errors)
        self._error = float(errors[-1])
        self._errors.record(errors[self._errors.due(ends), None])
        return plans

    def report(self) -> dict[str, float | Timeline]:
        """The forecaster's `accuracy` and `prediction_error`, and both over time (`forecast`)."""
        return self._scorecard.report()

    @abstractmethod
    def _begin(self, rng: np.random.Generator, forecast: np.ndarray) -> tuple[np.ndarray, float | None]:
        """Set up. Returns the first configuration, and Madow's draw if shares are to be rounded."""

    @abstractmethod
    def _decide(
        self,
        requests: np.ndarray,
        ends: np.ndarray,
        forecasts: np.ndarray,
        plans: np.ndarray,
        errors: np.ndarray,
    ) -> None:
        """Write the configuration and the total error after each step s, whose x̃ was `forecasts[s]`."""
