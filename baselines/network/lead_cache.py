"""LeadCache: follow the perturbed leader for the inelastic reward."""

import math
from typing import Any

import numpy as np

from baselines.network.base import JointPolicy
from cache_gym import checks
from cache_gym.core.projection.dense import madow
from cache_gym.errors import CacheGymError
from cache_gym.network.optimum.coverage import Coverage
from cache_gym.network.optimum.program import Program
from cache_gym.network.pairs import as_pairs
from cache_gym.network.problem import NetworkProblem
from cache_gym.policy.capabilities import Capabilities

_MARGIN = 1.5  # the program has room for files that are nearly candidates, so it is seldom rebuilt


class LeadCache(JointPolicy):
    """Steers all caches of a network together, to cover perturbed counts (Paria and Sinha 2021).

    At slot t each user and file weighs θ = max(0, count + ηₜ·γ), with Gaussian γ. The policy maximises Σ θ·z,
    where z ≤ 1 and z ≤ Σ y over the user's caches, as a linear program, and rounds y to whole files. It aims at
    the inelastic reward whichever is scored. With n users, and k in the busiest cache,
    ηₜ = n^(3/4) (2k (ln(N/C) + 1))^(-1/4) √(rt/(CJ)).

    Guarantee: rounding keeps at least 1 − 1/e of the program's value.
    Cost: a step solves one program, from the last step's basis, over the files that can matter.

    :param rounding: `"pipage"`, which is deterministic, or `"madow"`, with one draw for each cache.
    :param noise: multiplies ηₜ.
    :param resample: draw γ afresh each step: far more fetches, and slower.

    After `act`, `gamma`, `theta` and `shares` hold γ, θ and y.
    """

    capabilities = Capabilities(network=True, silent_users=True)

    def __init__(self, rounding: str = "pipage", noise: float = 1.0, resample: bool = False) -> None:
        self.rounding = checks.one_of("rounding", rounding, ("pipage", "madow"))
        self.noise = checks.number("noise", noise, maximum=1e6)
        self.resample = checks.flag("resample", resample)

    def _start(self, problem: NetworkProblem, seed: int | None) -> None:
        topology = problem.topology
        room = sum(problem.capacities)
        spread = 2 * topology.degrees.max() * (math.log(problem.n_files * topology.n_caches / room) + 1)
        self._rate = (
            self.noise * topology.n_users**0.75 * spread**-0.25 * math.sqrt(problem.clock.batch / room)
        )
        # With arrivals, it takes a slot for each user to bring as many requests as one slot otherwise has.
        self._rate *= math.sqrt(problem.width / topology.n_users)
        self._rng = np.random.default_rng(seed)
        self.gamma = self._rng.standard_normal((topology.n_users, problem.n_files))
        self._draws = self._rng.random(topology.n_caches)
        self._counts = np.zeros(self.gamma.shape)
        self._slot = 1
        self._coverage = Coverage(topology, problem.capacities)
        self._program: Program | None = None
        self._held: np.ndarray | None = None

    def _learn(self, requests: np.ndarray) -> None:
        pairs = as_pairs(requests)
        np.add.at(self._counts, (pairs.users, pairs.files), 1.0)
        self._slot += len(requests)
        self._held = None
        if self.resample:
            self.gamma = self._rng.standard_normal(self.gamma.shape)

    def _configuration(self) -> np.ndarray:
        if self._held is None:
            self.theta = np.maximum(self._counts + self._rate * math.sqrt(self._slot) * self.gamma, 0)
            weights = self._coverage.pool(self.theta)
            self.shares = self._solve(weights)
            self._held = self._round(weights, self.shares).astype(np.int8)
        return self._held.copy()

    def _solve(self, weights: np.ndarray) -> np.ndarray:
        coverage = self._coverage
        if not coverage.shared.any():
            return coverage.top(coverage.demand(weights))
        if self._program is None or (coverage.candidates(weights) & ~self._program.keep).any():
            self._program = Program(coverage, coverage.candidates(weights, _MARGIN))
        shares = self._program.relax(weights)
        if shares is None:
            raise CacheGymError("HiGHS failed on lead-cache's linear program. Try a lower noise.")
        return shares

    def _round(self, weights: np.ndarray, shares: np.ndarray) -> np.ndarray:
        if self.rounding == "pipage":
            return self._coverage.pipage(weights, shares)
        held = np.empty(shares.shape)
        for own, capacity, draw, row in zip(shares, self.problem.capacities, self._draws, held, strict=True):
            madow(own, capacity, draw, row)
        return held

    def __getstate__(self) -> dict[str, Any]:
        """A solver cannot be copied, so a copy builds its own."""
        return vars(self) | {"_program": None}
