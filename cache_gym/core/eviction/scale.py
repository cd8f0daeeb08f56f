"""What a capacity in bytes comes to in files, for learners that measure time in capacities."""

import numpy as np

_FIRST_LOOK = 4096


def capacity_in_files(requests: np.ndarray, sizes: np.ndarray, capacity: int) -> int:
    """How many files fit, of those requested until the cache first has no room, if each has their geometric mean size.

    It is known when the first decision is due, and so tells that decision nothing of the future.
    """
    looked_at = _FIRST_LOOK
    while True:
        _, firsts = np.unique(requests[:looked_at], return_index=True)
        seen = sizes[requests[np.sort(firsts)]]
        seen = seen[seen <= capacity]
        n_fitting = int(np.searchsorted(seen.cumsum(), capacity, side="right"))
        if n_fitting < len(seen) or looked_at >= len(requests):
            break
        looked_at *= 8
    if not len(seen):
        return 1
    return max(1, round(capacity / np.exp(np.log(seen[: n_fitting + 1]).mean())))
