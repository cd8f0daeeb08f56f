"""A table that numbers 64-bit keys in the order in which they first appear."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cache_gym.core.jit.compiled import Index, free_kernel, inlined
from cache_gym.core.jit.intrinsics import preload, select
from cache_gym.cores import SecondThread
from cache_gym.traces.io.tables.arena import Arena

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_HALF = np.uint64(32)
_ONE = np.uint64(1)
_SMALL_KEYS = np.uint64(2**22)
_AHEAD = 32
_SLOT = np.dtype([("key", "u8"), ("rank", "u4")])
_COUNTS = np.dtype([("seen", "i8"), ("hashed", "i8")])


class _Table(NamedTuple):
    """A key's rank is its code plus 1, or 0 until it is seen.

    :param small_ranks: those of the small keys, which need no hashing.
    :param slots: a hash table for the other keys. Its length is a power of two, and it is at most half full.
    :param seen: the key of each code, with room for one more.
    """

    small_ranks: np.ndarray
    slots: np.ndarray
    seen: np.ndarray
    counts: np.ndarray


@inlined
def _home(slots: np.ndarray, key: Any) -> Index:
    mixed = key * _GOLDEN
    return ((mixed ^ (mixed >> _HALF)) * _GOLDEN >> _HALF) & np.uint64(len(slots) - 1)


@inlined
def _slot_for(slots: np.ndarray, key: Any) -> Index:
    """The slot that has the key, or else the free one in which it belongs."""
    slot = _home(slots, key)
    while min(slots[slot].key ^ key, np.uint64(slots[slot].rank)) != 0:
        slot = (slot + _ONE) & np.uint64(len(slots) - 1)
    return slot


@free_kernel
def _number(table: _Table, keys: np.ndarray, codes: np.ndarray) -> int:
    """Write the code of each key, until the table is full. Returns how many."""
    small_ranks, slots, seen, _ = table
    n_seen = table.counts[0].seen
    n_hashed = table.counts[0].hashed
    done = 0
    while done < len(keys) and n_seen < len(seen) and 2 * n_hashed < len(slots):
        later = keys[np.uint64(min(done + _AHEAD, len(keys) - 1))]
        if later < _SMALL_KEYS:
            preload(small_ranks, later)
        else:
            preload(slots, _home(slots, later))
        key = keys[np.uint64(done)]
        if key < _SMALL_KEYS:
            if key >= len(small_ranks):
                break
            known = small_ranks[key]
            rank = select(known == 0, n_seen + 1, known)
            small_ranks[key] = rank
        else:
            slot = slots[_slot_for(slots, key)]
            known = slot.rank
            rank = select(known == 0, n_seen + 1, known)
            slot.key = key
            slot.rank = rank
            n_hashed += known == 0
        seen[np.uint64(n_seen)] = key
        n_seen += known == 0
        codes[np.uint64(done)] = rank - 1
        done += 1
    table.counts[0].seen = n_seen
    table.counts[0].hashed = n_hashed
    return done


@free_kernel
def _hash_again(seen: np.ndarray, slots: np.ndarray) -> None:
    for code in range(len(seen)):
        preload(slots, _home(slots, seen[min(code + _AHEAD, len(seen) - 1)]))
        if seen[code] >= _SMALL_KEYS:
            slot = slots[_slot_for(slots, seen[code])]
            slot.key = seen[code]
            slot.rank = code + 1


class IntegerTable:
    """Gives each distinct key the next code, over any number of calls."""

    def __init__(self) -> None:
        self._table = _Table(
            small_ranks=np.zeros(2**16, np.uint32),
            slots=np.zeros(2**15, _SLOT),
            seen=np.empty(2**20, np.uint64),
            counts=np.zeros(1, _COUNTS),
        )
        self._codes = Arena()
        self._thread = SecondThread()

    def __len__(self) -> int:
        """The keys that have been numbered so far."""
        return int(self._table.counts["seen"][0])

    def finish(self) -> NDArray[np.uint64]:
        """The key of each code, once every code has been written."""
        self._thread.catch_up()
        return self._table.seen[: len(self)]

    def number(self, keys: np.ndarray) -> NDArray[np.int32]:
        """An array that, after `finish`, has the code of each key. A negative key counts as its two's complement."""
        codes = self._codes.empty(len(keys), np.int32)
        self._thread.call(len(keys), self._write_codes, keys.astype(np.uint64), codes)
        return codes

    def _write_codes(self, keys: np.ndarray, codes: np.ndarray) -> None:
        done = _number(self._table, keys, codes)
        while done < len(keys):
            self._grow(keys[done])
            done += _number(self._table, keys[done:], codes[done:])

    def _grow(self, key: int) -> None:
        table = self._table
        if len(self) == len(table.seen):
            self._table = table._replace(seen=np.concatenate([table.seen, np.empty_like(table.seen)]))
        elif len(table.small_ranks) <= key < _SMALL_KEYS:
            self._table = table._replace(
                small_ranks=np.pad(table.small_ranks, (0, 3 * len(table.small_ranks)))
            )
        else:
            slots = np.zeros(len(table.slots) * (4 if len(table.slots) < 2**21 else 2), _SLOT)
            _hash_again(table.seen[: len(self)], slots)
            self._table = table._replace(slots=slots)
