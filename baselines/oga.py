"""Online gradient ascent."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from baselines.network.oga import NetworkOGA
from baselines.support.dense import DenseCache, warn_of_rounding
from cache_gym import checks
from cache_gym.core.jit.compiled import kernel
from cache_gym.core.jit.intrinsics import look_ahead
from cache_gym.core.projection.lazy import Shares, ascend, checked_rate, share_of
from cache_gym.core.projection.sized import SizedShares, sized_ascend, sized_share
from cache_gym.core.structures.served import Served, pending_loads
from cache_gym.errors import CacheGymError
from cache_gym.policy.base import BlockPolicy
from cache_gym.policy.capabilities import Capabilities
from cache_gym.policy.lifecycle import require_fit
from cache_gym.problem import bounds
from cache_gym.problem.problem import Problem


def most_files(sizes: np.ndarray, capacity: int) -> int:
    """K, the most that Σy can be: the smallest files that fit together, and one more for a part of the next.

    The feasible set has squared diameter at most 2K, so K takes C's place in the bound.
    """
    smallest = np.sort(sizes[sizes <= capacity])
    whole = int(np.searchsorted(smallest.cumsum(), capacity, side="right"))
    room = capacity - int(smallest[:whole].sum())
    return max(1, whole + math.ceil(room / smallest[whole]) if whole < len(smallest) else whole)


class OGA(BlockPolicy):
    """Coded caching by y ← Π(y + η·x), from C/N of every file (Paschos et al. 2019).

    Guarantee: regret ≤ √(2CrT). Cost: O(log N) amortised a request; O(N) a step as whole files.
    With a capacity in bytes it projects on Σ size·y ≤ C, and the most files that fit take C's place in η and the bound.

    :param eta: η. By default √(2C/(rT)).
    :param whole_files: round by Madow sampling even where parts of files are allowed.
    """

    capabilities = Capabilities(fractional=True, sizes=True)

    def __init__(self, eta: float | None = None, whole_files: bool = False) -> None:
        self.eta = checked_rate(eta)
        self.whole_files = checks.flag("whole_files", whole_files)
        self.capabilities = Capabilities(fractional=not self.whole_files, sizes=not self.whole_files)

    def for_network(self, problem: Any) -> Any:
        """Where caches affect one another's reward, the form that follows its supergradient."""
        return NetworkOGA(self.eta, self.whole_files) if problem.coupled else None

    def check_problem(self, problem: Any) -> None:
        """Refuse to round files of different sizes."""
        if isinstance(problem, Problem) and problem.sizes is not None and problem.whole_files:
            raise CacheGymError(
                "With a capacity in bytes, oga caches parts of files. Use the fractional action mode."
            )

    def _start(self, problem: Problem, seed: int | None) -> None:
        self._rounded = None
        self._shares: Shares | SizedShares
        if problem.sizes is None:
            self._most_files = first_fill = problem.capacity
            self._shares = Shares.uniform(problem.n_files, problem.capacity)
        else:
            require_fit(self, "oga", problem)
            self._most_files = most_files(problem.sizes, problem.capacity)
            self._shares = SizedShares.uniform(problem.sizes, problem.capacity)
            first_fill = self._shares.dense().sum()
        self._rate = self.eta or bounds.oga_rate(self._most_files, problem.horizon, problem.batch)
        self._pending = pending_loads(first_fill)
        if self.whole_files or problem.whole_files:
            warn_of_rounding(self)
            draw = np.random.default_rng(seed).random()
            self._rounded = DenseCache(self._shares.dense(), problem.capacity, draw)

    def _configuration(self) -> np.ndarray:
        return self._shares.dense() if self._rounded is None else self._rounded.configuration(whole=True)

    def last_loads(self) -> tuple[float, float]:
        return self._pending.item() if self._rounded is None else self._rounded.last_loads()

    def serve(self, requests: np.ndarray, ends: np.ndarray) -> Served:
        if self._rounded is not None:
            return self._rounded.serve(requests, ends, self._plan)
        return self._run(requests, ends, np.empty((0, 0)))

    def plan_steps(self, requests: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """In place of `serve`, for a run in whole files: the configuration after each step."""
        assert self._rounded is not None
        return self._rounded.rounded(self._plan(requests, ends))

    def _plan(self, requests: np.ndarray, ends: np.ndarray) -> np.ndarray:
        plans = np.empty((len(ends), self.problem.n_files))
        self._run(requests, ends, plans)
        return plans

    def _run(self, requests: np.ndarray, ends: np.ndarray, plans: np.ndarray) -> Served:
        hits, fetches, prefetches = np.zeros((3, len(requests)))
        # Only a requested file's share ever rises, so the first fill is the only prefetch.
        prefetches[0] = self._pending["prefetches"][0]
        self._pending["prefetches"] = 0
        steps = _ascend_steps if self.problem.sizes is None else _ascend_sized_steps
        steps(self._shares, self._rate, self._pending, requests, ends, hits, fetches, plans)
        return Served(hits, fetches, prefetches)

    def regret_bound(self, requests: np.ndarray) -> np.ndarray | None:
        """The guarantee after each number of requests. Rounding's fetches have none."""
        problem = self.problem
        if self._rounded is not None and problem.switch_cost:
            return None
        return bounds.oga_bound(
            self._most_files, requests, problem.longest_step, problem.switch_cost, self._rate
        )


def _steps_with(share_of: Callable[..., float], ascend: Callable[..., float]) -> Callable[..., None]:
    """The kernel for one kind of shares."""

    @kernel
    def ascend_steps(
        shares: Any,
        rate: float,
        pending: np.ndarray,
        requests: np.ndarray,
        ends: np.ndarray,
        hits: np.ndarray,
        fetches: np.ndarray,
        plans: np.ndarray,
    ) -> None:
        fetched = pending[0].fetches
        start = 0
        for step in range(len(ends)):
            fetches[start] = fetched
            for i in range(start, ends[step]):
                look_ahead(shares.files, requests, i)
                hits[i] = share_of(shares, requests[i])
            fetched = ascend(shares, requests[start : ends[step]], rate)
            for file in range(plans.shape[1]):
                plans[step, file] = share_of(shares, file)
            start = ends[step]
        pending[0].fetches = fetched

    return ascend_steps


_ascend_steps = _steps_with(share_of, ascend)
_ascend_sized_steps = _steps_with(sized_share, sized_ascend)
