"""A hash table that numbers the texts of cells in the order in which they first appear."""

import numpy as np
import polars as pl

from cache_gym.core.jit.compiled import Index, inlined, kernel
from cache_gym.core.jit.intrinsics import preload
from cache_gym.traces.io.text.cells import Cells, split_lines

# `start` is where a text's words are kept. A slot whose `number` is 0 is free; any other is the code plus 1.
_SLOT = np.dtype([("hash", "u4"), ("number", "u4"), ("start", "u8")])
_USED = np.dtype([("texts", "i8"), ("words", "i8")])
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_HALF, _ONE, _LINE_FEED = np.uint64(32), np.uint64(1), np.uint64(10)
_AHEAD = 8


class TextTable:
    """Gives each distinct text the next code, over any number of calls.

    A text is kept, and compared, as 64-bit words: its bytes, a line feed, and zeros.
    """

    def __init__(self) -> None:
        self._slots = np.zeros(2**8, _SLOT)
        self._kept = np.empty(2**10, np.uint64)
        self._used = np.zeros(1, _USED)

    def __len__(self) -> int:
        return int(self._used["texts"][0])

    @property
    def texts(self) -> pl.Series:
        """The text of each code."""
        return split_lines(
            self._kept[: self._used["words"][0]].astype("<u8").tobytes().translate(None, b"\0")
        )

    def number(self, cells: Cells) -> np.ndarray:
        """The code of each cell."""
        words = np.ndarray(len(cells.data) - 7, "<u8", cells.data.data, strides=(1,))  # one at every byte
        hashes = np.empty(len(cells), np.uint32)
        codes = np.empty(len(cells), np.int32)
        _hash_cells(words, cells.bounds, cells.rows, hashes)
        done = 0
        while (
            done := _number(
                words, cells.bounds, cells.rows, hashes, done, self._slots, self._kept, self._used, codes
            )
        ) < len(codes):
            if 2 * len(self) < len(self._slots):
                self._kept = np.append(self._kept, np.empty_like(self._kept))
            else:
                old = self._slots
                self._slots = np.zeros(len(self._slots) * (4 if len(self) < 2**21 else 2), _SLOT)
                _move_slots(old, self._slots)
        return codes


@inlined
def _word(words: np.ndarray, position: Index, end: Index) -> Index:
    """The word of a text that starts at a position up to its `end`."""
    word = words[np.uint64(position)]
    if end - position >= 8:
        return word
    bits = np.uint64(8 * (end - position))
    return (word & ((_ONE << bits) - _ONE)) | (_LINE_FEED << bits)


@kernel
def _hash_cells(words: np.ndarray, bounds: np.ndarray, rows: np.ndarray, hashes: np.ndarray) -> None:
    for i in range(len(rows)):
        end = bounds[rows[i], 1]
        mixed = np.uint64(0)
        for position in range(bounds[rows[i], 0] + 1, end + 1, 8):
            mixed = (mixed ^ _word(words, position, end)) * _GOLDEN
            mixed ^= mixed >> _HALF
        hashes[i] = (mixed * _GOLDEN) >> _HALF


@inlined
def _is_kept_at(words: np.ndarray, start: Index, end: Index, kept: np.ndarray, place: Index) -> bool:
    for position in range(start, end + 1, 8):
        if kept[place] != _word(words, position, end):
            return False
        place += _ONE
    return True


@kernel
def _number(
    words: np.ndarray,
    bounds: np.ndarray,
    rows: np.ndarray,
    hashes: np.ndarray,
    first: int,
    slots: np.ndarray,
    kept: np.ndarray,
    all_used: np.ndarray,
    codes: np.ndarray,
) -> int:
    """Write codes from cell `first` on, until `kept` is full or `slots` half full. Returns where it stopped."""
    used = all_used[0]
    mask = np.uint32(len(slots) - 1)
    for i in range(first, len(rows)):
        if i + 2 * _AHEAD < len(rows):
            preload(slots, hashes[i + 2 * _AHEAD] & mask)
            preload(kept, slots[hashes[i + _AHEAD] & mask].start)
        start, end = bounds[rows[i], 0] + 1, bounds[rows[i], 1]
        place = hashes[i] & mask
        while slots[place].number and not (
            slots[place].hash == hashes[i] and _is_kept_at(words, start, end, kept, slots[place].start)
        ):
            place = np.uint32(place + 1) & mask
        slot = slots[place]
        if not slot.number:
            if 2 * used.texts >= len(slots) or used.words + (end - start) // 8 >= len(kept):
                return i
            used.texts += 1
            slot.hash = hashes[i]
            slot.number = used.texts
            slot.start = used.words
            for position in range(start, end + 1, 8):
                kept[used.words] = _word(words, position, end)
                used.words += 1
        codes[i] = slot.number - 1
    return len(rows)


@kernel
def _move_slots(old: np.ndarray, new: np.ndarray) -> None:
    mask = np.uint32(len(new) - 1)
    for i in range(len(old)):
        if old[i].number:
            place = old[i].hash & mask
            while new[place].number:
                place = np.uint32(place + 1) & mask
            new[place] = old[i]
