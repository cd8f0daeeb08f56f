"""Online gradient ascent."""

from typing import Any

import numpy as np

from baselines.dense import DenseShelf
from cache_gym import checks
from cache_gym.core.compiled import kernel
from cache_gym.core.intrinsics import look_ahead
from cache_gym.core.lazy_projection import Shares, ascend, share_of
from cache_gym.evaluation import bounds
from cache_gym.evaluation.policy import BlockPolicy
from cache_gym.evaluation.problem import Problem


class OGA(BlockPolicy):
    """Coded caching by y ← Π(y + η·x), from C/N of every file (Paschos et al. 2019).

    Guarantee: regret ≤ √(2CrT). Cost: O(log N) amortised a request; O(N) a step as whole files.

    :param eta: η. By default √(2C/(rT)).
    :param whole_files: round by Madow sampling even where parts of files are allowed.
    """

    def __init__(self, eta: float | None = None, whole_files: bool = False) -> None:
        self.eta = None if eta is None else checks.number("eta", checks.positive("eta", eta), maximum=1e6)
        self.whole_files = checks.flag("whole_files", whole_files)

    def for_network(self, problem: Any) -> Any:
        """Where caches affect one another's reward, the form that follows its supergradient."""
        from baselines.network.oga import NetworkOGA

        return NetworkOGA(self.eta, self.whole_files) if problem.coupled else None

    def _start(self, problem: Problem, seed: int | None) -> None:
        self._rate = self.eta or bounds.oga_rate(problem.capacity, problem.horizon, problem.batch)
        self._shares = Shares.uniform(problem.n_files, problem.capacity)
        self._shelf, self._unpaid = None, 0.0
        if self.whole_files or problem.whole_files:
            draw = np.random.default_rng(seed).random()
            self._shelf = DenseShelf(self._shares.dense(), problem.capacity, draw)

    def _configuration(self) -> np.ndarray:
        return self._shares.dense() if self._shelf is None else self._shelf.configuration(whole=True)

    def serve(self, requests: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self._shelf is not None:
            return self._shelf.serve(requests, ends, self._plan)
        return self._run(requests, ends, np.empty((0, 0)))

    def _plan(self, requests: np.ndarray, ends: np.ndarray) -> np.ndarray:
        plans = np.empty((len(ends), self.problem.n_files))
        self._run(requests, ends, plans)
        return plans

    def _run(
        self, requests: np.ndarray, ends: np.ndarray, plans: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        hits, fetches = np.empty(len(requests)), np.zeros(len(requests))
        self._unpaid = _follow(*self._shares, self._rate, self._unpaid, requests, ends, hits, fetches, plans)
        return hits, fetches

    def regret_bound(self, requests: np.ndarray) -> np.ndarray | None:
        """The guarantee after each number of requests. Rounding's fetches have none."""
        problem = self.problem
        if self._shelf is not None and problem.switch_cost:
            return None
        return bounds.oga_bound(
            problem.capacity, requests, problem.longest_step, problem.switch_cost, self._rate
        )


@kernel
def _follow(
    state: np.ndarray,
    files: np.ndarray,
    heap: np.ndarray,
    raised: np.ndarray,
    rate: float,
    unpaid: float,
    requests: np.ndarray,
    ends: np.ndarray,
    hits: np.ndarray,
    fetches: np.ndarray,
    plans: np.ndarray,
) -> float:
    shares, start = Shares(state, files, heap, raised), 0
    for step in range(len(ends)):
        fetches[start] = unpaid
        for i in range(start, ends[step]):
            look_ahead(files, requests, i)
            hits[i] = share_of(shares, requests[i])
        unpaid = ascend(shares, requests[start : ends[step]], rate)
        for file in range(plans.shape[1]):
            plans[step, file] = share_of(shares, file)
        start = ends[step]
    return unpaid
