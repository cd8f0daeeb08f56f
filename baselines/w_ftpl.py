"""Wait, then FTPL."""

import math

import numpy as np
from numpy.typing import ArrayLike

from baselines.ftpl_anytime import AnytimeFTPL
from cache_gym import checks
from cache_gym.problem.problem import Problem


class WaitFTPL(AnytimeFTPL):
    """Anytime FTPL that keeps its first, random cache until t > u (ln D)^(1+β) (Faizal, Algorithm 3).

    With a switching cost D of 1 or less it does not wait.
    Guarantee: as anytime FTPL, and on i.i.d. requests the regret grows with log D rather than D,
    but for the D·C of leaving the first cache.
    Cost: as anytime FTPL.

    :param u: the scale of the wait.
    :param beta: β, the excess power of the wait.

    The other arguments are those of `AnytimeFTPL`.
    """

    def __init__(
        self,
        alpha: float | None = None,
        u: float = 5.0,
        beta: float = 0.6,
        discount: float | None = None,
        half_life: float | str | None = None,
        noise: float = 1.0,
        resample: bool = False,
        perturbation: ArrayLike | None = None,
    ) -> None:
        super().__init__(alpha, discount, half_life, noise, resample, perturbation)
        self.u = checks.number("u", u)
        self.beta = checks.number("beta", beta, maximum=50)

    def _wait(self, problem: Problem) -> float:
        return self.u * math.log(max(problem.switch_cost, 1.0)) ** (1 + self.beta)

    def regret_bound(self, requests: np.ndarray) -> np.ndarray | None:
        """Anytime FTPL's, which allows for the wait."""
        return super().regret_bound(requests)
