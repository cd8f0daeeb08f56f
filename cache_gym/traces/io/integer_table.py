"""A hash table that numbers 64-bit keys in the order in which they first appear."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cache_gym.core.compiled import inlined, kernel
from cache_gym.core.intrinsics import prefetch

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_HALF = np.uint64(32)
_ONE = np.uint64(1)
_CACHED_SLOTS = 2**16  # a larger table does not stay in the processor's cache
_AHEAD = 16


@inlined
def _hash(key: Any) -> Any:
    mixed = key * _GOLDEN
    return (mixed ^ (mixed >> _HALF)) * _GOLDEN >> _HALF


@kernel
def _number(
    keys: np.ndarray, codes: np.ndarray, slots: np.ndarray, seen: np.ndarray, n_seen: int
) -> tuple[int, int]:
    """Write the code of each key until `seen` is full. Returns how many keys were done, and `n_seen`.

    A slot is (key, code + 1), or zeros if free. There are a power of two of them, more than `seen` holds.
    """
    mask = np.uint64(len(slots) - 1)
    for i in range(len(keys)):
        if len(slots) > _CACHED_SLOTS and i + _AHEAD < len(keys):
            prefetch(slots[_hash(keys[i + _AHEAD]) & mask], 0)
        key = keys[i]
        slot = _hash(key) & mask
        while slots[slot, 0] != key and slots[slot, 1] != 0:
            slot = (slot + _ONE) & mask
        if slots[slot, 1] == 0:
            if n_seen == len(seen):
                return i, n_seen
            seen[n_seen] = key
            n_seen += 1
            slots[slot, 0] = key
            slots[slot, 1] = n_seen
        codes[i] = slots[slot, 1] - _ONE
    return len(keys), n_seen


class IntegerTable:
    """Gives each distinct key the next code, over any number of calls."""

    def __init__(self) -> None:
        self._seen = np.empty(2**15, dtype=np.uint64)
        self._slots = np.zeros((2**16, 2), dtype=np.uint64)
        self._n_seen = 0

    @property
    def keys(self) -> NDArray[np.uint64]:
        """The key of each code."""
        return self._seen[: self._n_seen]

    def number(self, keys: np.ndarray) -> NDArray[np.int32]:
        """The code of each of the integer `keys`. A negative key counts as its two's complement."""
        bits = np.ascontiguousarray(keys.astype(np.uint64, copy=False))
        codes = np.empty(len(bits), dtype=np.int32)
        start = 0
        while start < len(bits):
            done, self._n_seen = _number(bits[start:], codes[start:], self._slots, self._seen, self._n_seen)
            start += done
            if start < len(bits):
                self._grow()
        return codes

    def _grow(self) -> None:
        known = self.keys
        size = len(known) * (4 if len(known) < 2**21 else 2)
        self._seen = np.empty(size, dtype=np.uint64)
        self._slots = np.zeros((2 * size, 2), dtype=np.uint64)
        _number(known, np.empty(len(known), dtype=np.int32), self._slots, self._seen, 0)
