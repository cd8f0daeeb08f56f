"""What OFTRL and OFTPL share: asking a forecaster, and keeping its score."""

import copy
from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from baselines.forecasters.base import Forecaster, make_forecaster
from baselines.forecasters.scoring import Scorecard
from baselines.support.dense import DenseCache
from cache_gym.core.structures.served import Served
from cache_gym.policy.base import BlockPolicy
from cache_gym.policy.capabilities import Capabilities
from cache_gym.policy.history import History, Timeline
from cache_gym.problem.problem import Problem


class Block(NamedTuple):
    """Some steps. Step s had the x̃ `forecasts[s]`, and ends in the configuration `plans[s]` and the total `errors[s]`.

    A spent row of `forecasts` serves as scratch.
    """

    requests: np.ndarray
    ends: np.ndarray
    forecasts: np.ndarray
    plans: np.ndarray
    errors: np.ndarray


class OptimisticPolicy(BlockPolicy):
    """A policy that adds a forecast x̃ of the coming step to the counts.

    For a step of r requests, x̃ is r times the forecast of its first.
    """

    capabilities = Capabilities(trains=True)

    def __init__(self, forecaster: str | Forecaster, one_hot: bool | None) -> None:
        # Shared between two experts, one forecaster would show the second a block ahead of its time.
        self.forecaster = make_forecaster(copy.deepcopy(forecaster), one_hot)
        self.capabilities = Capabilities(
            offline=self.forecaster.offline, trains=True, training_share=self.forecaster.training_share
        )

    def foresee(self, requests: np.ndarray) -> None:
        """Hand the trace to an oracle."""
        self.forecaster.foresee(requests)

    def fit(self, prefix: np.ndarray) -> None:
        """Hand the training prefix to the forecaster."""
        self.forecaster.fit(prefix)

    def _start(self, problem: Problem, seed: int | None) -> None:
        self.forecaster.reset(problem.n_files, seed)
        self._forecast = self.forecaster.predict()
        self._periods = np.minimum(problem.periods, problem.horizon)
        self._step = 0
        self._counts = np.zeros(problem.n_files)
        self._error = 0.0
        self._scorecard = Scorecard(problem.horizon)
        self._errors = History(problem.horizon, 1)
        first, draw = self._begin(np.random.default_rng(seed), self._periods[0] * self._forecast)
        self._cache = DenseCache(first, problem.capacity, draw)

    def serve(self, requests: np.ndarray, ends: np.ndarray) -> Served:
        return self._cache.serve(requests, ends, self._plan)

    def last_loads(self) -> tuple[float, float]:
        return self._cache.last_loads()

    def plan_steps(self, requests: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """In place of `serve`: the configuration after each step."""
        return self._cache.rounded(self._plan(requests, ends))

    def _plan(self, requests: np.ndarray, ends: np.ndarray) -> np.ndarray:
        forecasts = np.vstack([self._forecast, self.forecaster.follow(requests, ends)])
        self._forecast = forecasts[-1].copy()
        self._scorecard.add(forecasts[:-1], requests, ends)
        forecasts *= self._periods[
            np.arange(self._step, self._step + len(forecasts)) % len(self._periods), None
        ]
        self._step += len(ends)
        plans = np.empty((len(ends), self.problem.n_files))
        errors = np.empty(len(ends))
        self._decide(Block(requests, ends, forecasts, plans, errors))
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
    def _decide(self, block: Block) -> None:
        """Fill in the block's `plans` and `errors`."""
