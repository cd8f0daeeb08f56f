"""The inelastic reward as a linear or integer program, with a variable for each cache and file."""

import functools
import math

import numpy as np

from cache_gym.network.optimum.coverage import Coverage
from cache_gym.network.optimum.solver import Solver

_SNAP = 1e-7  # HiGHS's feasibility tolerance


class Program:
    """Maximises Σ weight · z, where z ≤ 1, z ≤ Σ y over the group's caches, and each cache's Σ y ≤ C.

    There is a y only where `keep` is true. A group that has just one y for a file needs no z: its weight goes
    to that y. Each solve starts from the last one's basis.

    :param wanted: where a group's weight can be above 0. By default everywhere.
    """

    def __init__(self, coverage: Coverage, keep: np.ndarray, wanted: np.ndarray | None = None) -> None:
        self.keep, self._coverage = keep, coverage
        contested = coverage.cover(keep.astype(np.float64)) > 1
        self._contested = contested if wanted is None else contested & wanted
        self._ys = np.flatnonzero(keep)
        self._zs = np.flatnonzero(self._contested)
        self.size = len(self._ys) + len(self._zs)

    @functools.cached_property
    def _solver(self) -> Solver:
        n_ys, n_zs = len(self._ys), len(self._zs)
        solver = Solver(np.ones(self.size))
        solver.constrain(
            self._ys // self.keep.shape[1], np.arange(n_ys), np.ones(n_ys), self._coverage.capacities
        )
        column = np.cumsum(self.keep).reshape(self.keep.shape) - 1
        rows, columns, first = [np.arange(n_zs)], [n_ys + np.arange(n_zs)], 0
        for caches, contested in zip(self._coverage.caches_of, self._contested, strict=True):
            files = np.flatnonzero(contested)
            which, place = np.nonzero(self.keep[np.ix_(caches, files)])
            rows.append(first + place)
            columns.append(column[caches[which], files[place]])
            first += len(files)
        entries = np.concatenate(columns)
        solver.constrain(np.concatenate(rows), entries, np.where(entries < n_ys, -1, 1), np.zeros(n_zs))
        return solver

    def _configuration(self, solution: np.ndarray) -> np.ndarray:
        values = solution[: len(self._ys)]
        held = np.zeros(self.keep.shape)
        whole = np.rint(values)
        held.flat[self._ys] = np.where(abs(values - whole) < _SNAP, abs(whole), values)
        return held

    def relax(self, weights: np.ndarray, seconds: float = math.inf) -> np.ndarray | None:
        """The best configuration of parts of files, or None if time ran out."""
        if not self.size:
            return np.zeros(self.keep.shape)
        direct = self._coverage.demand(np.where(self._contested, 0.0, weights))
        self._solver.reward(np.concatenate([direct.take(self._ys), weights.take(self._zs)]))
        solution = self._solver.linear(seconds)
        return None if solution is None else self._configuration(solution)

    def branch(self, start: np.ndarray, seconds: float) -> tuple[np.ndarray | None, float]:
        """After `relax` with whole weights: the best whole files found from `start`, and an upper bound."""
        covered = np.minimum(self._coverage.cover(start * self.keep), 1)
        known = np.concatenate([start.take(self._ys), covered.take(self._zs)])
        solution, bound = self._solver.integer(len(self._ys), seconds, known)
        return None if solution is None else self._configuration(solution), bound
