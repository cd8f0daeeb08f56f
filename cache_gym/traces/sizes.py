"""Checking sizes in bytes."""

from typing import Any

import numpy as np

from cache_gym.errors import TraceError

LARGEST_SIZE = 2**50
_LARGEST_TOTAL = 2**62


def checked_sizes(values: Any, count: int, each: str) -> np.ndarray:
    """A private copy of `count` sizes, one for `each` file or request. They may be 0."""
    given = np.asarray(values)
    if given.shape != (count,) or given.dtype.kind not in "iuf":
        raise TraceError(
            f"sizes must be {count:,} numbers of bytes, one a {each}; got {given.dtype} {given.shape}."
        )
    if len(wrong := np.flatnonzero(~((given >= 0) & (given <= LARGEST_SIZE) & (given == np.floor(given))))):
        raise TraceError(
            f"The size of {each} {wrong[0]} is {given[wrong[0]]}. Give a whole number of bytes, from 0 on."
        )
    return given.astype(np.int64)


def require_summable(sizes: np.ndarray) -> None:
    """Refuse a catalogue whose bytes would overflow."""
    if sizes.sum(dtype=np.float64) > _LARGEST_TOTAL:
        raise TraceError("The files' sizes add up to more than 4 EiB. Check that they are in bytes.")
