"""Many small arrays cut from a few large ones, which the system provides at a fraction of the cost."""

import numpy as np
from numpy.typing import DTypeLike

_BLOCK = 2**24  # bytes
_LINE = 64


class Arena:
    """For arrays that are freed together."""

    def __init__(self) -> None:
        self._free = np.empty(0, np.uint8)

    def empty(self, length: int, dtype: DTypeLike) -> np.ndarray:
        """A new array."""
        size = length * np.dtype(dtype).itemsize
        if size > len(self._free):
            self._free = np.empty(max(4 * size, _BLOCK), np.uint8)
        piece = self._free[:size]
        self._free = self._free[size + -size % _LINE :]
        return piece.view(dtype)

    def copy(self, values: np.ndarray, dtype: DTypeLike) -> np.ndarray:
        """A copy of the values, as `dtype`."""
        kept = self.empty(len(values), dtype)
        kept[:] = values
        return kept
