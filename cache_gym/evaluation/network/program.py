"""The inelastic reward as a linear or integer program in HiGHS."""

import math
from typing import Any

import numpy as np

from cache_gym.evaluation.network.coverage import Coverage

_SNAP = 1e-7  # HiGHS's feasibility tolerance


class Program:
    """Maximises Σ weight · z, where z ≤ 1, z ≤ Σ y over the group's caches, and each cache's Σ y ≤ C.

    There is a y only where `keep` is true. A group that has just one y for a file needs no z: its weight goes
    to that y. The model outlives a solve, so the next starts from its basis.

    :param wanted: where a group's weight can be above 0. By default everywhere.
    """

    def __init__(self, coverage: Coverage, keep: np.ndarray, wanted: np.ndarray | None = None) -> None:
        self.keep, self._coverage = keep, coverage
        contested = coverage.cover(keep.astype(np.float64)) > 1
        self._contested = contested if wanted is None else contested & wanted
        self._ys, self._zs = np.flatnonzero(keep), np.flatnonzero(self._contested)
        self.size = len(self._ys) + len(self._zs)
        self._highs: Any = None

    def _build(self) -> Any:
        import highspy

        coverage, n_ys, n_zs = self._coverage, len(self._ys), len(self._zs)
        n_caches, n_files = self.keep.shape
        column = np.cumsum(self.keep).reshape(self.keep.shape) - 1
        rows, columns, first = [self._ys // n_files], [np.arange(n_ys)], n_caches
        for caches, contested in zip(coverage.caches_of, self._contested, strict=True):
            files = np.flatnonzero(contested)
            which, place = np.nonzero(self.keep[np.ix_(caches, files)])
            rows.append(first + place)
            columns.append(column[caches[which], files[place]])
            first += len(files)
        # Rows are Σ y ≤ C for each cache, then z − Σ y ≤ 0 for each z.
        row = np.concatenate([*rows, n_caches + np.arange(n_zs)])
        values = np.concatenate([np.ones(n_ys), -np.ones(len(row) - self.size), np.ones(n_zs)])
        order = np.argsort(row, kind="stable")
        starts = np.searchsorted(row[order], np.arange(first)).astype(np.int32)
        indices = np.concatenate([*columns, n_ys + np.arange(n_zs)])[order].astype(np.int32)

        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
        highs.addVars(self.size, np.zeros(self.size), np.ones(self.size))
        limits = np.concatenate([coverage.capacities, np.zeros(n_zs)])
        highs.addRows(first, np.full(first, -math.inf), limits, len(row), starts, indices, values[order])
        self._columns = np.arange(self.size, dtype=np.int32)
        return highs

    def _run(self, seconds: float) -> bool:
        # HiGHS counts its time limit over all of a model's linear solves.
        self._highs.setOptionValue("time_limit", seconds)
        self._highs.run()
        return bool(self._highs.getModelStatus().name == "kOptimal")

    def _configuration(self) -> np.ndarray:
        values = np.array(self._highs.getSolution().col_value[: len(self._ys)])
        whole, held = np.rint(values), np.zeros(self.keep.shape)
        held.flat[self._ys] = np.where(abs(values - whole) < _SNAP, abs(whole), values)
        return held

    def relax(self, weights: np.ndarray, seconds: float = math.inf) -> np.ndarray | None:
        """The best configuration of parts of files, or None if time ran out."""
        if not self.size:
            return np.zeros(self.keep.shape)
        if self._highs is None:
            self._highs = self._build()
        direct = self._coverage.demand(np.where(self._contested, 0.0, weights))
        costs = np.concatenate([direct.take(self._ys), weights.take(self._zs)])
        self._highs.changeColsCost(self.size, self._columns, costs)
        return self._configuration() if self._run(self._highs.getRunTime() + seconds) else None

    def branch(self, start: np.ndarray, seconds: float) -> tuple[np.ndarray | None, float]:
        """After `relax` with whole weights: the best whole files found from `start`, and an upper bound."""
        import highspy

        highs, n_ys = self._highs, len(self._ys)
        highs.changeColsIntegrality(n_ys, self._columns[:n_ys], np.ones(n_ys, np.uint8))
        # Rewards are whole numbers, so a gap below 1 is none. HiGHS would stop at 0.01% by default.
        highs.setOptionValue("mip_rel_gap", 0.0)
        highs.setOptionValue("mip_abs_gap", 0.99)
        known, covered = highspy.HighsSolution(), np.minimum(self._coverage.cover(start * self.keep), 1)
        known.col_value = np.concatenate([start.take(self._ys), covered.take(self._zs)])
        highs.setSolution(known)
        self._run(seconds)
        found = np.rint(self._configuration()) if highs.getSolution().value_valid else None
        bound = highs.getInfo().mip_dual_bound
        return found, bound if highs.getInfo().valid and bound > 0 else math.inf
