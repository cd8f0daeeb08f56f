"""Optimistic follow the perturbed leader."""

import math

import numpy as np
from numpy.typing import ArrayLike

from baselines.forecasters.base import Forecaster
from baselines.ftpl import draw_perturbation
from baselines.support.optimistic import Block, OptimisticPolicy
from cache_gym.core.jit.compiled import kernel
from cache_gym.core.ranking.top import keep_top
from cache_gym.problem import bounds


class OFTPL(OptimisticPolicy):
    """Caches the C highest of c + x̃ + η·γ, with less noise the better x̃ has been (Mhaisen et al. 2022).

    η = 1.3 C^(-1/2) (ln(Ne/C))^(-1/4) √(Σ‖x − x̃‖₁²).

    Guarantee: expected regret ≤ 3.68 √C (ln(Ne/C))^(1/4) √(Σ‖x − x̃‖₁²), and a little more at C ≤ 2.
    Cost: O(N) a step, and the forecaster's.

    :param forecaster: a forecaster, or its spec.
    :param one_hot: whether to keep only the forecast's most likely file. By default the forecaster decides.
    :param perturbation: γ itself, in place of a draw. After `reset`, `gamma` holds the one in use.
    """

    def __init__(
        self,
        forecaster: str | Forecaster = "zero",
        one_hot: bool | None = None,
        perturbation: ArrayLike | None = None,
    ) -> None:
        super().__init__(forecaster, one_hot)
        self.perturbation = perturbation

    def _begin(self, rng: np.random.Generator, forecast: np.ndarray) -> tuple[np.ndarray, float | None]:
        self.gamma = draw_perturbation(rng, len(forecast), self.perturbation)
        self._held = np.zeros(len(forecast))
        keep_top(forecast, self._held, self.problem.capacity, np.empty(len(forecast)))
        return self._held, None

    def _configuration(self) -> np.ndarray:
        return self._cache.configuration(whole=True)

    def _decide(self, block: Block) -> None:
        _perturbed_steps(self._counts, self._held, self.gamma, self._error, self.problem.capacity, block)

    def regret_bound(self, requests: np.ndarray) -> np.ndarray | None:
        """The guarantee after each number of requests, given the errors made. It leaves out fetches."""
        problem = self.problem
        if problem.switch_cost or self.perturbation is not None:
            return None
        return bounds.oftpl_bound(problem.n_files, problem.capacity, self._errors.at(requests)[:, 0])


@kernel
def _perturbed_steps(
    counts: np.ndarray, held: np.ndarray, gamma: np.ndarray, error: float, capacity: int, block: Block
) -> None:
    requests, ends, forecasts, plans, errors = block
    factor = 1.3 / math.sqrt(capacity) / (1 + math.log(len(counts) / capacity)) ** 0.25
    start = 0
    for step in range(len(ends)):
        work, distance = forecasts[step], 0.0
        for i in range(start, ends[step]):
            work[requests[i]] -= 1
            counts[requests[i]] += 1
        for value in work:
            distance += abs(value)
        errors[step] = error = error + distance**2
        eta = factor * math.sqrt(error)
        for file in range(len(counts)):
            work[file] = counts[file] + forecasts[step + 1, file] + eta * gamma[file]
        keep_top(work, held, capacity, plans[step])
        for file in range(len(counts)):
            plans[step, file] = held[file]
        start = ends[step]
