"""The hits of the best static cache on the requests so far, in O(1) a request."""

import numpy as np

from cache_gym.core.jit.compiled import Index, inlined


@inlined
def count_level(above: np.ndarray, capacity: int, count: Index) -> int:
    """A file's count rises from `count`. Returns 1 if that adds a hit to the best static cache.

    Invariant: `above[c]` files have a count above c. The sum of the C highest counts grows exactly
    when fewer than C files were ahead of this one.
    """
    above[count] += 1
    return above[count] <= capacity


@inlined
def count_request(counts: np.ndarray, above: np.ndarray, capacity: int, file: Index) -> int:
    """Count a request, and return 1 if it adds a hit to the best static cache."""
    counts[file] += 1
    return count_level(above, capacity, np.uint32(counts[file] - 1))
