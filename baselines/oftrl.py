"""Optimistic follow the regularised leader."""

import dataclasses
import math

import numpy as np

from baselines.forecasters.base import Forecaster
from baselines.support.dense import warn_of_rounding
from baselines.support.optimistic import Block, OptimisticPolicy
from cache_gym import checks
from cache_gym.core.jit.compiled import kernel
from cache_gym.core.projection.dense import project
from cache_gym.core.ranking.top import keep_top
from cache_gym.policy.capabilities import Capabilities
from cache_gym.problem import bounds


class OFTRL(OptimisticPolicy):
    """Coded caching that trusts a forecast x̃ as far as it has been right (Ler 2024, Algorithm 1).

    With δ = ‖x − x̃‖² and σ₁..ₜ = √(δ₁..ₜ / C): y = Π((c + x̃ + Σ σₛ·yₛ) / σ₁..ₜ), and the top C of
    c + x̃ while σ₁..ₜ = 0.

    Guarantee: regret ≤ 2√(C·δ₁..T). Cost: O(N) a step, and the forecaster's.

    :param forecaster: a forecaster, or its spec.
    :param one_hot: whether to keep only the forecast's most likely file. By default the forecaster decides.
    :param whole_files: round by Madow sampling even where parts of files are allowed.
    """

    capabilities = Capabilities(trains=True, fractional=True)

    def __init__(
        self, forecaster: str | Forecaster = "zero", one_hot: bool | None = None, whole_files: bool = False
    ) -> None:
        super().__init__(forecaster, one_hot)
        self.whole_files = checks.flag("whole_files", whole_files)
        self.capabilities = dataclasses.replace(self.capabilities, fractional=not self.whole_files)

    def _begin(self, rng: np.random.Generator, forecast: np.ndarray) -> tuple[np.ndarray, float | None]:
        self._whole = self.whole_files or self.problem.whole_files
        if self._whole:
            warn_of_rounding(self)
        self._shares = np.zeros(len(forecast))
        self._anchor = np.zeros(len(forecast))
        keep_top(forecast, self._shares, self.problem.capacity, np.empty(len(forecast)))
        return self._shares, rng.random() if self._whole else None

    def _configuration(self) -> np.ndarray:
        return self._cache.configuration(self._whole)

    def _decide(self, block: Block) -> None:
        _regularised_steps(
            self._counts, self._shares, self._anchor, self._error, self.problem.capacity, block
        )

    def regret_bound(self, requests: np.ndarray) -> np.ndarray | None:
        """The guarantee after each number of requests, given the errors made. It leaves out fetches."""
        if self.problem.switch_cost:
            return None
        return bounds.oftrl_bound(self.problem.capacity, self._errors.at(requests)[:, 0])


@kernel
def _regularised_steps(
    counts: np.ndarray, shares: np.ndarray, anchor: np.ndarray, error: float, capacity: int, block: Block
) -> None:
    """`anchor` is Σ σₛ·yₛ."""
    requests, ends, forecasts, plans, errors = block
    start = 0
    for step in range(len(ends)):
        work = forecasts[step]
        before = math.sqrt(error / capacity)
        for file in requests[start : ends[step]]:
            counts[file] += 1
            work[file] -= 1
        miss = 0.0
        for file in range(len(counts)):
            miss += work[file] ** 2
        errors[step] = error = error + miss
        sigma = math.sqrt(error / capacity)
        for file in range(len(counts)):
            anchor[file] += (sigma - before) * shares[file]
            work[file] = (counts[file] + forecasts[step + 1, file] + anchor[file]) / (sigma if sigma else 1.0)
        if sigma:
            project(work, capacity, shares)
        else:
            keep_top(work, shares, capacity, plans[step])
        for file in range(len(counts)):
            plans[step, file] = shares[file]
        start = ends[step]
