"""Choosing the C highest scores. Ties go to files already cached, then to the lower number."""

import numpy as np

from cache_gym.core.jit.compiled import inlined, kernel, subroutine


@subroutine
def kth_largest(values: np.ndarray, k: int, scratch: np.ndarray) -> float:
    """The k-th largest of `values`, counting from 1, by quickselect in `scratch`."""
    for i in range(len(values)):
        scratch[i] = values[i]
    low, high, target = 0, len(values) - 1, k - 1
    while low < high:
        pivot = scratch[(low + high) // 2]
        left, right = low, high
        while left <= right:
            while scratch[left] > pivot:
                left += 1
            while scratch[right] < pivot:
                right -= 1
            if left <= right:
                scratch[left], scratch[right] = scratch[right], scratch[left]
                left += 1
                right -= 1
        if target <= right:
            high = right
        elif target >= left:
            low = left
        else:
            break
    return float(scratch[target])


@inlined
def _count_above(scores: np.ndarray, level: float) -> int:
    count = 0
    for file in range(len(scores)):
        count += scores[file] > level
    return count


@inlined
def _cut(scores: np.ndarray, capacity: int, scratch: np.ndarray) -> tuple[float, int]:
    """A level that the chosen scores reach, and how many exceed it.

    Bisection of the action box is tried first: counting is vectorised, and quickselect is not.
    """
    low, high = -1.0, 1.0
    for _ in range(12):
        level = (low + high) / 2
        above = _count_above(scores, level)
        if above == capacity:
            return level, above
        low, high = (level, high) if above > capacity else (low, level)
    level = kth_largest(scores, capacity, scratch)
    return level, _count_above(scores, level)


@kernel
def keep_top(scores: np.ndarray, held: np.ndarray, capacity: int, scratch: np.ndarray) -> int:
    """Turn the 0/1 configuration `held` into the top `capacity` of `scores`. Returns the files fetched."""
    level, above = _cut(scores, capacity, scratch)
    fetched = 0
    if above == capacity:
        for file in range(len(scores)):
            chosen = scores[file] > level
            fetched += chosen & (held[file] == 0)
            held[file] = chosen
        return fetched
    for_held = capacity - above
    for_others = for_held
    for file in range(len(scores)):
        for_others -= (scores[file] == level) & (held[file] != 0)
    for file in range(len(scores)):
        chosen = scores[file] > level
        if scores[file] == level and held[file] != 0:
            chosen = for_held > 0
            for_held -= 1
        elif scores[file] == level:
            chosen = for_others > 0
            for_others -= 1
        fetched += chosen & (held[file] == 0)
        held[file] = chosen
    return fetched


def top_files(scores: np.ndarray, capacity: int) -> np.ndarray:
    """The numbers of the `capacity` highest scores, in ascending order."""
    if capacity == 0:
        return np.empty(0, np.int32)
    level = np.partition(scores, -capacity)[-capacity]
    chosen = scores > level
    chosen[np.flatnonzero(scores == level)[: capacity - np.count_nonzero(chosen)]] = True
    return np.flatnonzero(chosen).astype(np.int32)
