"""The running totals of a replay, recorded at a bounded number of checkpoints."""

import numpy as np

from cache_gym.core.best_static import count_level
from cache_gym.core.compiled import Index, inlined, kernel
from cache_gym.core.intrinsics import look_ahead
from cache_gym.core.top import top_files
from cache_gym.evaluation.bounds import lower_bound
from cache_gym.evaluation.policy import Policy, bound_of
from cache_gym.evaluation.problem import Problem
from cache_gym.evaluation.result import Curve, checkpoints

_IDEAL = 31  # the bit of a file's count that marks it as one of the C most probable


class Tally:
    """Adds up hits, fetches, best static hits and, if `popularity` is known, the ideal cache's hits."""

    def __init__(self, problem: Problem, popularity: np.ndarray | None) -> None:
        self._problem, self._knows_ideal = problem, popularity is not None
        self._marks = checkpoints(problem.horizon)
        self._rows = np.zeros((len(self._marks), 4))
        self._counts = np.zeros(problem.n_files, np.uint32)
        self._above = np.zeros(1, np.int32)
        if popularity is not None:
            self._counts[top_files(popularity, problem.capacity)] = 1 << _IDEAL
        self._served = self._row = self._floor = 0

    def add(self, requests: np.ndarray, hits: np.ndarray, fetches: np.ndarray) -> None:
        """Take the next block, with its hits and fetches by request."""
        # `above` is 0 from the highest count on, and a block can raise that count by its length.
        if len(self._above) <= len(requests) or self._above[-len(requests) - 1]:
            self._above = np.pad(self._above, (0, len(self._above) + len(requests)))
        state = self._counts, self._above, self._problem.capacity, self._floor, self._served
        marks, rows, levels = (
            self._marks[self._row :],
            self._rows[self._row :],
            np.empty(len(requests), np.uint32),
        )
        completed, self._floor = _add(*state, requests, hits, fetches, marks, rows, levels)
        self._row += completed
        self._served += len(requests)

    def curve(self, policy: Policy) -> Curve:
        """The totals, beside the bounds that apply."""
        hits, fetches, best, ideal = self._rows.T.copy()
        bound = bound_of(policy, self._marks)
        problem, floor = self._problem, None
        if problem.n_files >= 2 * problem.capacity and len(problem.periods) == 1:
            floor = lower_bound(problem.capacity, self._marks, problem.batch)
        known = ideal if self._knows_ideal else None
        return Curve(self._marks, hits, fetches, best, problem.switch_cost, known, bound, floor)


@inlined
def _whole_sum(values: np.ndarray) -> int:
    total = 0
    for i in range(len(values)):
        total += int(values[i])
    return total


@kernel
def _add(
    counts: np.ndarray,
    above: np.ndarray,
    capacity: int,
    floor: int,
    served: int,
    requests: np.ndarray,
    hits: np.ndarray,
    fetches: np.ndarray,
    marks: np.ndarray,
    rows: np.ndarray,
    levels: np.ndarray,
) -> tuple[int, int]:
    """Row 0 holds the totals so far, and each row carries on from the last. Returns the rows completed.

    At least C files are above each count below `floor`, so a request at such a count needs no more work.
    """
    start = row = 0
    while start < len(requests):
        stop = min(marks[row] - served, len(requests))
        span = range(np.uint64(start), np.uint64(stop))
        if hits.itemsize == 1:  # whole files add up as integers, which is vectorised
            rows[row, 0] += _whole_sum(hits[start:stop])
            rows[row, 1] += _whole_sum(fetches[start:stop])
        else:  # shares add up in one order, wherever the blocks are cut
            for i in span:
                rows[row, 0] += hits[i]
                rows[row, 1] += fetches[i]
        high: Index = 0
        ideal: Index = 0
        best = 0
        for i in span:
            look_ahead(counts, requests, i)
            entry = counts[np.uint32(requests[i])]
            counts[np.uint32(requests[i])] = entry + 1
            ideal += np.int64(entry) >> _IDEAL
            level = levels[np.uint64(high)] = np.int64(entry) & ((1 << _IDEAL) - 1)
            high += level >= floor
        for level in levels[:high]:
            best += count_level(above, capacity, level)
        while above[floor] >= capacity:
            floor += 1
        rows[row, 2] += best
        rows[row, 3] += ideal
        if stop + served == marks[row]:
            row += 1
            for column in range(4 if row < len(rows) else 0):
                rows[row, column] = rows[row - 1, column]
        start = stop
    return row, floor
