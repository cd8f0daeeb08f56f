"""FTPL that needs no horizon."""

import math

import numpy as np
from numpy.typing import ArrayLike

from baselines.ftpl import FTPL
from cache_gym import checks
from cache_gym.problem import bounds
from cache_gym.problem.problem import Problem


class AnytimeFTPL(FTPL):
    """FTPL with η = α√(rt) at slot t (Faizal et al. 2022, Algorithm 2).

    Guarantee: O(√(rT)) regret on any trace fixed in advance, switching cost included; and O(1) on i.i.d.
    requests, if the C-th most probable file is more probable than the next.
    Cost: a few tree updates of O(log N) a request.

    :param alpha: α. By default √2 (4π ln N)^(-1/4) / √C, which minimises the bound.

    The other arguments are those of `FTPL`.
    """

    _anytime = True

    def __init__(
        self,
        alpha: float | None = None,
        discount: float | None = None,
        half_life: float | str | None = None,
        noise: float = 1.0,
        resample: bool = False,
        perturbation: ArrayLike | None = None,
    ) -> None:
        super().__init__(discount, half_life, noise, resample, perturbation=perturbation)
        self.alpha = None if alpha is None else checks.number("alpha", alpha, maximum=1e12)

    def _rate(self, problem: Problem) -> float:
        alpha = bounds.anytime_alpha(problem.n_files, problem.capacity) if self.alpha is None else self.alpha
        return alpha * math.sqrt(problem.batch)

    def regret_bound(self, requests: np.ndarray) -> np.ndarray | None:
        """The guarantee after each number of requests, if these options have one and steps are equal."""
        problem = self.problem
        if not self._has_guarantee() or len(problem.periods) > 1:
            return None
        alpha = self.noise * self._rate(problem) / math.sqrt(problem.batch)
        size = problem.n_files, problem.capacity
        return bounds.anytime_ftpl_bound(
            *size, requests, problem.batch, problem.switch_cost, alpha, self._wait(problem)
        )
