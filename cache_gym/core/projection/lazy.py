"""Gradient steps on {0 ≤ y ≤ 1, Σy = C} in O(log N) amortised (after Carra and Neglia, arXiv 2405.01263).

A projection lowers every positive share by one amount, so shares are kept as max(0, level − water), and
only the water rises. A heap finds the files that it reaches. Their keys may lag below their levels.
Files never requested all have the first level C/N, and sink together.
"""

from typing import Any, NamedTuple

import numpy as np

from cache_gym import checks
from cache_gym.core.jit.compiled import inlined, subroutine

_UNTOUCHED, _AFLOAT, _SUNK = range(3)

STATE = np.dtype(
    [("water", "f8"), ("surplus", "f8"), ("first_level", "f8"), ("untouched", "i8"), ("afloat", "i8")]
)
FILE = np.dtype([("level", "f8"), ("status", "i4"), ("pending", "i4")])
ENTRY = np.dtype([("key", "f8"), ("file", "i8")])


class Shares(NamedTuple):
    """The configuration of one cache. `raised` holds the files of a step, each with its share before it."""

    state: np.ndarray
    files: np.ndarray
    heap: np.ndarray
    raised: np.ndarray

    @classmethod
    def uniform(cls, n_files: int, capacity: int) -> "Shares":
        """C/N of every file."""
        shares = cls(np.zeros(1, STATE), np.zeros(n_files, FILE), *np.zeros((2, n_files), ENTRY))
        shares.files["level"] = shares.state["first_level"] = capacity / n_files
        shares.state["untouched"] = n_files
        return shares

    def dense(self) -> np.ndarray:
        """Every file's share, as a new array."""
        return np.clip(self.files["level"] - self.state["water"], 0, 1)


@inlined
def share_of(shares: Shares, file: int) -> float:
    """One file's share."""
    return min(1.0, max(0.0, shares.files[np.uint32(file)].level - shares.state[0].water))


@inlined
def _sift_up(heap: np.ndarray, row: int, key: float, file: int) -> None:
    while row > 0 and heap[np.uint64((row - 1) >> 1)].key > key:
        heap[np.uint64(row)] = heap[np.uint64((row - 1) >> 1)]
        row = (row - 1) >> 1
    heap[np.uint64(row)].key = key
    heap[np.uint64(row)].file = file


@inlined
def _replace_least(heap: np.ndarray, size: int, key: float, file: int) -> None:
    row = 0
    while 2 * row + 2 < size:
        child = 2 * row + 1
        child += heap[np.uint64(child + 1)].key < heap[np.uint64(child)].key
        heap[np.uint64(row)] = heap[np.uint64(child)]
        row = child
    if 2 * row + 1 < size:
        heap[row] = heap[2 * row + 1]
        row = 2 * row + 1
    _sift_up(heap, row, key, file)


@subroutine
def _sort_by_level(raised: np.ndarray, files: np.ndarray) -> None:
    """Shell sort, lowest level first."""
    gap = len(raised)
    while gap > 1:
        gap = max(1, gap * 5 // 11)
        for i in range(gap, len(raised)):
            key, file, j = raised[i].key, raised[i].file, i
            while j >= gap and files[raised[j - gap].file].level > files[file].level:
                raised[j] = raised[j - gap]
                j -= gap
            raised[j].key, raised[j].file = key, file


@inlined
def _lift(state: Any, shares: Shares, requests: np.ndarray, rate: float) -> int:
    """Add the gradient. Lists the files that it raised, lowest level first, and returns their number."""
    count = 0
    for number in requests:
        file = shares.files[np.uint32(number)]
        if not file.pending:
            shares.raised[count].key = share_of(shares, number)
            shares.raised[count].file = number
            file.pending = 1
            file.level = max(file.level, state.water)
            count += 1
        file.level += rate
    for i in range(count):
        file = shares.files[np.uint64(shares.raised[i].file)]
        if file.status != _AFLOAT:
            state.untouched -= file.status == _UNTOUCHED and state.untouched > 0
            _sift_up(shares.heap, state.afloat, min(file.level, state.water + 1), shares.raised[i].file)
            state.afloat += 1
        file.pending, file.status = 0, _AFLOAT
    if count > 1:
        _sort_by_level(shares.raised[:count], shares.files)
    return count


@inlined
def ascend(shares: Shares, requests: np.ndarray, rate: float) -> float:
    """y ← Π(y + rate · Σ requests). Returns the amount fetched."""
    state, files, heap = shares.state[0], shares.files, shares.heap
    raised = shares.raised[: _lift(state, shares, requests, rate)]
    # The files from `capped` on are held at 1, so the water takes nothing from them yet.
    surplus, capped = state.surplus, 0
    for entry in raised:
        surplus += share_of(shares, entry.file) - entry.key
        capped += files[np.uint64(entry.file)].level - 1 <= state.water
    while surplus > 0:
        free = state.afloat + state.untouched - (len(raised) - capped)
        next_uncap_level = files[raised[capped].file].level - 1 if capped < len(raised) else np.inf
        next_zero_level = heap[0].key if state.afloat else np.inf
        next_level = min(next_uncap_level, next_zero_level, state.first_level if state.untouched else np.inf)
        reaches_next_level = free * (next_level - state.water) < surplus
        water = max(next_level, state.water) if reaches_next_level else state.water + surplus / free
        # What rounding leaves of the surplus is carried to the next step, so Σy cannot drift.
        surplus -= free * (water - state.water)
        state.water = water
        if not reaches_next_level:
            break
        if next_level == next_uncap_level:
            capped += 1
        elif next_level != next_zero_level:
            state.untouched = 0
        elif files[heap[0].file].level > next_zero_level:
            # A capped file's level is about to be cut to 1 above the water, and its key must stay below.
            key = min(files[heap[0].file].level, state.water + 1)
            _replace_least(heap, state.afloat, key, heap[0].file)
        else:
            files[heap[0].file].status = _SUNK
            state.afloat -= 1
            _replace_least(heap, state.afloat, heap[state.afloat].key, heap[state.afloat].file)
    state.surplus, fetched = surplus, 0.0
    for entry in raised:
        fetched += max(0.0, share_of(shares, entry.file) - entry.key)
    for entry in raised[capped:]:
        files[entry.file].level = state.water + 1
    return fetched


def checked_rate(eta: float | None) -> float | None:
    """A user's step size for `ascend`, if one was given."""
    return None if eta is None else checks.number("eta", checks.positive("eta", eta), maximum=1e6)
