"""Gradient steps on {0 ≤ y ≤ 1, Σ size·y ≤ C} in O(log N) amortised.

A projection lowers every positive share by one amount times its size. So a share is kept as size · (level − water),
cut to [0, 1], and only the water rises. A heap gives the next level at which a share starts or stops falling.
"""

from typing import Any, NamedTuple

import numpy as np

from cache_gym.core.jit.compiled import Index, inlined
from cache_gym.core.jit.intrinsics import float_bits
from cache_gym.core.structures.heap import SLOT, rekey

# A share is 0, falls with the water, stays at 1, or has just been requested.
_SUNK, _AFLOAT, _CAPPED, _RAISED = range(4)

# The slope is Σ size² over the files afloat: the bytes freed as the water rises by 1. Its terms can differ by 10²⁰, so
# it is kept as the sum of two floats.
STATE = np.dtype([(name, "f8") for name in ("water", "surplus", "slope", "slope_error", "capacity")])
FILE = np.dtype([("level", "f8"), ("size", "f8"), ("before", "f8"), ("status", "i8")])


class SizedShares(NamedTuple):
    """The configuration of one cache. `heap` and `rows` order the files by `_next_change`."""

    state: np.ndarray
    files: np.ndarray
    heap: np.ndarray
    rows: np.ndarray

    @classmethod
    def uniform(cls, sizes: np.ndarray, capacity: int) -> "SizedShares":
        """The same share of every file that is no larger than the cache."""
        fits = sizes <= capacity
        total = int(sizes[fits].sum())
        files = np.zeros(len(sizes), FILE)
        files["size"] = sizes
        files["level"] = fits * min(1.0, capacity / max(total, 1)) / sizes
        files["status"] = np.where(fits, _AFLOAT, _SUNK)
        slope = sum(int(square) for square in (files["size"][fits] ** 2).tolist())
        state = np.array([(0, min(0, total - capacity), slope, slope - int(float(slope)), capacity)], STATE)
        keys = np.where(fits, files["level"], np.inf).view(np.int64)
        order = np.argsort(keys, kind="stable")
        heap = np.column_stack([keys[order], np.zeros(len(sizes), np.int64), order])
        return cls(state, files, heap, np.argsort(order))

    def dense(self) -> np.ndarray:
        """Every file's share, as a new array."""
        return np.clip(self.files["size"] * (self.files["level"] - self.state["water"]), 0, 1)


@inlined
def sized_share(shares: SizedShares, number: Index) -> float:
    """One file's share."""
    file = shares.files[np.uint32(number)]
    return min(1.0, max(0.0, file.size * (file.level - shares.state[0].water)))


@inlined
def _add_to_slope(state: Any, term: float) -> None:
    """Knuth's two-sum, which loses nothing."""
    total = state.slope + term
    kept = total - state.slope
    state.slope_error += (state.slope - (total - kept)) + (term - kept)
    state.slope = total


@inlined
def _next_change(file: Any) -> float:
    if file.status == _CAPPED:
        return file.level - 1 / file.size
    return file.level if file.status == _AFLOAT else np.inf


@inlined
def _set_status(shares: SizedShares, number: Index, status: int) -> None:
    file = shares.files[number]
    if (file.status == _AFLOAT) != (status == _AFLOAT):
        _add_to_slope(shares.state[0], file.size**2 if status == _AFLOAT else -(file.size**2))
    file.status = status
    if status != _RAISED:  # floats from 0 on sort as their bits do
        rekey(
            shares.heap, shares.rows, np.int64(number), np.int64(float_bits(max(0.0, _next_change(file)))), 0
        )


@inlined
def _lift(shares: SizedShares, requests: np.ndarray, rate: float) -> None:
    """Add the gradient, and count the bytes that it asks for."""
    state = shares.state[0]
    for number in requests:
        file = shares.files[number]
        if file.size <= state.capacity:
            if file.status != _RAISED:
                file.before = sized_share(shares, number)
                file.level = max(file.level, state.water)
                _set_status(shares, number, _RAISED)
            file.level += rate / file.size
    for number in requests:
        file = shares.files[number]
        if file.status == _RAISED:
            share = sized_share(shares, number)
            state.surplus += file.size * (share - file.before)
            _set_status(shares, number, _CAPPED if share == 1 else _AFLOAT)


@inlined
def sized_ascend(shares: SizedShares, requests: np.ndarray, rate: float) -> float:
    """y ← Π(y + rate · Σ requests). Returns the amount fetched, in files."""
    state = shares.state[0]
    _lift(shares, requests, rate)
    while state.surplus > 0:
        number = shares.heap[0, SLOT]
        next_level = _next_change(shares.files[number])
        slope = state.slope + state.slope_error
        if next_level == np.inf:
            break
        reaches_next_level = slope * (next_level - state.water) < state.surplus
        water = max(next_level, state.water) if reaches_next_level else state.water + state.surplus / slope
        # What rounding leaves of the surplus is carried to the next step, so the bytes cannot drift.
        state.surplus -= slope * (water - state.water)
        state.water = water
        if not reaches_next_level:
            break
        _set_status(shares, number, _AFLOAT if shares.files[number].status == _CAPPED else _SUNK)
    fetched = 0.0
    for number in requests:
        file = shares.files[number]
        if file.status == _CAPPED:
            file.level = state.water + 1 / file.size
            _set_status(shares, number, _AFLOAT)
        share = sized_share(shares, number)
        fetched += max(0.0, share - file.before)
        file.before = share
    return fetched
