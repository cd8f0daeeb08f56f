"""The inelastic optimum of a few caches, as each file's choice of the set of caches that hold it."""

import math
import time

import numpy as np

from cache_gym.core.jit.compiled import kernel
from cache_gym.network.optimum.coverage import Coverage
from cache_gym.network.optimum.solver import Solver

_MOST_CACHES, _MOST_CHOICES = 8, 1 << 22
_MOST_CUTS = 500


class Placements:
    """Only the J capacities tie the files' choices together, so a rent for each cache nearly settles them.

    At any rents, a configuration earns at most `ceiling` less what each file loses by not taking its most
    profitable set. One that earns a target therefore uses only choices that lose at most ceiling − target.
    Near the best rents those are few, and the integer program over them is small, whatever the catalogue.
    Files with equal weights are one kind, and are counted rather than told apart.
    """

    def __init__(self, coverage: Coverage, weights: np.ndarray, deadline: float) -> None:
        self._capacities = coverage.capacities
        n_caches = len(coverage.capacities)
        self._shape = (n_caches, weights.shape[1])
        needed = np.flatnonzero(coverage.candidates(weights).any(axis=0))
        self._files = needed[np.lexsort(weights[:, needed])]
        ordered = weights[:, self._files]
        self._firsts = np.flatnonzero(np.append(True, np.diff(ordered).any(axis=0)))
        self._copies = np.diff(self._firsts, append=len(self._files))
        self._sets = (np.arange(1 << n_caches)[:, None] >> np.arange(n_caches) & 1).astype(np.float64)
        self._values = ordered[:, self._firsts].T @ np.minimum(coverage.reaches @ self._sets.T, 1)
        self.ceiling, rents = self._best_rents(deadline)
        profits = self._values - self._sets @ rents
        self._losses = profits.max(axis=1, keepdims=True) - profits

    @staticmethod
    def suit(coverage: Coverage, weights: np.ndarray) -> bool:
        """Whether the sets of caches are few enough to list for every file."""
        n_caches = len(coverage.capacities)
        return n_caches <= _MOST_CACHES and weights.shape[1] << n_caches <= _MOST_CHOICES

    def _best_rents(self, deadline: float) -> tuple[float, np.ndarray]:
        """The least ceiling found and its rents, by Kelley's cutting planes. The ceiling is convex in them."""
        n_caches = len(self._capacities)
        takers = np.empty(len(self._sets))
        planes = Solver(np.append(np.full(n_caches, self._values.max()), math.inf))
        planes.reward(np.append(np.zeros(n_caches), -1.0))
        rents = np.zeros(n_caches)
        best = math.inf, rents
        for _ in range(_MOST_CUTS):
            earned = _choose(self._values, self._copies, self._sets @ rents, takers)
            room = self._capacities - takers @ self._sets
            best = min(best, (float(earned + room @ rents), rents), key=lambda pair: pair[0])
            row = np.zeros(n_caches + 1), np.arange(n_caches + 1), np.append(room, -1)
            planes.constrain(*row, np.array([-earned]))
            lowest = planes.linear()
            if lowest is None or best[0] - lowest[-1] < 0.01 or time.perf_counter() > deadline:
                break
            rents = np.maximum(lowest[:-1], 0)
        return best

    def reach(self, target: float, seconds: float, whole: bool) -> tuple[np.ndarray | None, float]:
        """The best configuration found among the choices that a whole `target` allows, and a bound on any.

        :param whole: solve the integer program, rather than round its relaxation.
        """
        kinds, sets = np.nonzero(self._losses <= self.ceiling - target + 1e-3)
        solver = Solver(self._copies[kinds])
        everything = np.arange(len(kinds))
        solver.reward(self._values[kinds, sets])
        solver.constrain(kinds, everything, np.ones(len(kinds)), self._copies, self._copies)
        choices, caches = np.nonzero(self._sets[sets])
        solver.constrain(caches, choices, np.ones(len(caches)), self._capacities)
        if whole:
            taken, bound = solver.integer(len(kinds), seconds)
        else:
            taken = solver.linear(seconds)
            bound = math.inf if taken is None else float(taken @ self._values[kinds, sets])
        if taken is None:
            return None, max(bound, target - 1)
        # Each choice takes the next files of its kind. Rounding down leaves room that local search fills.
        counts = np.floor(taken + 1e-6).astype(np.int64)
        own = np.repeat(kinds, counts)
        files = self._files[self._firsts[own] + np.arange(len(own)) - np.searchsorted(own, own)]
        held = np.zeros(self._shape)
        held[:, files] = self._sets[np.repeat(sets, counts)].T
        return held, max(bound, target - 1)


@kernel
def _choose(values: np.ndarray, copies: np.ndarray, rents: np.ndarray, takers: np.ndarray) -> float:
    """Count the files that find each set the most profitable, and return what they all earn before rent."""
    earned = 0.0
    for choice in range(len(takers)):
        takers[choice] = 0
    for kind in range(len(values)):
        best, most = 0, 0.0
        for choice in range(1, len(rents)):
            if values[kind, choice] - rents[choice] > most:
                best = choice
                most = values[kind, choice] - rents[choice]
        takers[best] += copies[kind]
        earned += copies[kind] * values[kind, best]
    return earned
