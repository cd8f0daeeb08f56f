"""Least frequently used, over the whole history."""

import numpy as np

from cache_gym.core.ranking import Ranking
from cache_gym.core.slots import SlotLog
from cache_gym.evaluation.policy import SlotPolicy
from cache_gym.evaluation.problem import Problem


class LFU(SlotPolicy):
    """Caches the C highest request counts (Faizal et al. 2022, Algorithm 1).

    Ties go to files already cached, then to the lower number.
    Guarantee: O(1) regret on i.i.d. requests; linear on round-robin. Cost: O(log C) a request.
    """

    def _fill(self, problem: Problem, seed: int | None) -> np.ndarray:
        self._ranking = Ranking(np.zeros(problem.n_files), problem.capacity, rate=0.0)
        return self._ranking.initial

    def advance(self, requests: np.ndarray, ends: np.ndarray) -> SlotLog:
        return self._ranking.advance(requests, ends)
