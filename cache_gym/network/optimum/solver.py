"""The little of HiGHS that the network programs need."""

import math

import numpy as np
from numpy.typing import ArrayLike


class Solver:
    """Maximises over variables from 0 to `upper`. It keeps its basis, so that a second solve starts warm."""

    def __init__(self, upper: np.ndarray) -> None:
        import highspy

        self._highs = highspy.Highs()
        self._columns = np.arange(len(upper), dtype=np.int32)
        self._highs.setOptionValue("output_flag", False)
        self._highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
        self._highs.addVars(len(upper), np.zeros(len(upper)), upper.astype(np.float64))

    def constrain(
        self,
        rows: np.ndarray,
        columns: np.ndarray,
        values: np.ndarray,
        upper: np.ndarray,
        lower: ArrayLike = -math.inf,
    ) -> None:
        """Add lower ≤ A·x ≤ upper, where A has `values` at (`rows`, `columns`)."""
        order = np.argsort(rows, kind="stable")
        starts = np.searchsorted(rows[order], np.arange(len(upper))).astype(np.int32)
        limits = np.full(len(upper), lower, np.float64), upper.astype(np.float64)
        entries = columns[order].astype(np.int32), values[order].astype(np.float64)
        self._highs.addRows(len(upper), *limits, len(rows), starts, *entries)

    def reward(self, costs: np.ndarray) -> None:
        """Set the objective."""
        self._highs.changeColsCost(len(costs), self._columns, costs)

    def _run(self, time_limit: float) -> str:
        self._highs.setOptionValue("time_limit", time_limit)
        self._highs.run()
        return str(self._highs.getModelStatus().name)

    def linear(self, seconds: float = math.inf) -> np.ndarray | None:
        """An optimal vertex, or None if time ran out."""
        # HiGHS counts this limit over all of a model's linear solves.
        solved = self._run(self._highs.getRunTime() + seconds) == "kOptimal"
        return np.array(self._highs.getSolution().col_value) if solved else None

    def integer(
        self, count: int, seconds: float, start: np.ndarray | None = None
    ) -> tuple[np.ndarray | None, float]:
        """The best solution found whose first `count` variables are whole, and an upper bound on any.

        The objective must be whole at an optimum.
        """
        import highspy

        highs = self._highs
        highs.changeColsIntegrality(count, self._columns[:count], np.ones(count, np.uint8))
        # A gap below 1 is then none. By default HiGHS would stop at 0.01%.
        highs.setOptionValue("mip_rel_gap", 0.0)
        highs.setOptionValue("mip_abs_gap", 0.9)
        # Slow, and these programs are loose.
        highs.setOptionValue("mip_heuristic_run_feasibility_jump", False)
        if start is not None:
            known = highspy.HighsSolution()
            known.col_value = start
            highs.setSolution(known)
        status, info = self._run(seconds), highs.getInfo()
        if status == "kInfeasible":
            return None, -math.inf
        feasible = info.primal_solution_status == highspy.kSolutionStatusFeasible
        bounded = status == "kOptimal" or (status == "kTimeLimit" and info.valid and info.mip_dual_bound > 0)
        found = np.rint(highs.getSolution().col_value) if feasible else None
        return found, info.mip_dual_bound if bounded else math.inf
