"""The slots that hold a file, for rules that sample them. With sizes, a full cache still has empty slots."""

from typing import NamedTuple

import numpy as np

from cache_gym.core.jit.compiled import Index, inlined

FILLING = np.dtype([("count", "i8"), ("tracked", "?")], align=True)


class Occupied(NamedTuple):
    """When a victim is needed, the first `count` slots of `order` hold files. `position` inverts `order`.

    Without sizes that is every slot, so nothing is `tracked`.
    """

    order: np.ndarray
    position: np.ndarray
    filling: np.ndarray

    @classmethod
    def empty(cls, n_slots: int, has_sizes: bool) -> "Occupied":
        """For an empty cache."""
        filling = np.array([(0 if has_sizes else n_slots, has_sizes)], FILLING)
        return cls(np.arange(n_slots, dtype=np.uint32), np.arange(n_slots, dtype=np.uint32), filling)


@inlined
def swap(occupied: Occupied, one: Index, other: Index) -> None:
    """Exchange the slots at two positions."""
    order = occupied.order
    order[one], order[other] = order[other], order[one]
    if occupied.filling[0].tracked:
        occupied.position[order[one]] = one
        occupied.position[order[other]] = other


@inlined
def note_filled(occupied: Occupied, slot: Index) -> None:
    """A file has entered a slot."""
    filling = occupied.filling[0]
    if filling.tracked:
        swap(occupied, np.int64(occupied.position[slot]), filling.count)
        filling.count += 1


@inlined
def note_emptied(occupied: Occupied, slot: Index) -> None:
    """A file has left a slot."""
    filling = occupied.filling[0]
    if filling.tracked:
        filling.count -= 1
        swap(occupied, np.int64(occupied.position[slot]), filling.count)
