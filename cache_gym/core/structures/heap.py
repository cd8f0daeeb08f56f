"""A min-heap of cache slots, for policies that evict the slot with the least key."""

from typing import Any

import numpy as np

from cache_gym.core.jit.compiled import Index, inlined

KEY, TIE, SLOT = range(3)  # the columns of a heap
_GREATEST = 2**63 - 1


def slot_heap(capacity: int, least: int) -> tuple[np.ndarray, np.ndarray]:
    """Heap rows of (key, tie-breaker, slot), all with the key `least`, and each slot's row."""
    heap = np.zeros((capacity, 3), np.int64)
    heap[:, 0], heap[:, 2] = least, np.arange(capacity)
    return heap, np.arange(capacity)


@inlined
def _less(heap: np.ndarray, row: int, key: int, tie: int) -> bool:
    return heap[row, 0] < key or (heap[row, 0] == key and heap[row, 1] < tie)


@inlined
def _put(heap: np.ndarray, rows: np.ndarray, row: int, key: int, tie: int, slot: int) -> None:
    heap[row, 0], heap[row, 1], heap[row, 2] = key, tie, slot
    rows[slot] = row


@inlined
def rekey(heap: np.ndarray, rows: np.ndarray, slot: Index, key: Any, tie: Index) -> None:
    """Give `slot` a new key. Invariant: no row is less than its parent, and `rows` inverts the slots."""
    row = rows[slot]
    while row > 0 and not _less(heap, (row - 1) // 2, key, tie):
        parent = (row - 1) // 2
        _put(heap, rows, row, heap[parent, 0], heap[parent, 1], heap[parent, 2])
        row = parent
    while 2 * row + 1 < len(heap):
        child = 2 * row + 1
        if child + 1 < len(heap) and _less(heap, child + 1, heap[child, 0], heap[child, 1]):
            child += 1
        if not _less(heap, child, key, tie):
            break
        _put(heap, rows, row, heap[child, 0], heap[child, 1], heap[child, 2])
        row = child
    _put(heap, rows, row, key, tie, slot)


@inlined
def least_occupied(heap: np.ndarray, rows: np.ndarray, files: np.ndarray, no_file: int) -> int:
    """The slot with the least key among those that hold a file. Empty ones are sent to the bottom."""
    while files[heap[0, SLOT]] == no_file:
        rekey(heap, rows, heap[0, SLOT], _GREATEST, 0)
    return heap[0, SLOT]
