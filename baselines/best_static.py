"""The best fixed configuration in hindsight."""

from typing import Any

import numpy as np

from baselines.network.best_static import NetworkBestStatic
from baselines.support.offline import Offline
from cache_gym.core.ranking.knapsack import best_packing
from cache_gym.core.ranking.top import top_files
from cache_gym.core.structures.slots import SlotLog
from cache_gym.policy.base import SlotPolicy
from cache_gym.policy.capabilities import Capabilities
from cache_gym.problem.problem import Problem


class BestStatic(Offline, SlotPolicy):
    """Offline: holds the C most requested files of the whole trace. The benchmark of regret.

    With a capacity in bytes it holds the best packing found; `best_static_exact` says if that is optimal.
    Guarantee: regret 0 at the horizon. Cost: O(1) a request.
    """

    capabilities = Capabilities(offline=True, sizes=True, static=True)

    def for_network(self, problem: Any) -> Any:
        """Where caches affect one another's reward, their top files are not the best configuration."""
        return NetworkBestStatic() if problem.coupled else None

    def _fill(self, problem: Problem, seed: int | None) -> np.ndarray:
        counts = np.bincount(self.future, minlength=problem.n_files)
        if problem.sizes is None:
            return top_files(counts, problem.capacity)
        return np.append(best_packing(counts, problem.sizes, problem.capacity).files, problem.n_files)

    def advance(self, requests: np.ndarray, ends: np.ndarray) -> SlotLog:
        return SlotLog.blank(0, np.zeros(len(ends), np.int64))
