"""Finding each file's size from the sizes of its requests."""

import numpy as np

from cache_gym.core.compiled import kernel
from cache_gym.core.intrinsics import look_ahead


def sizes_of_files(requests: np.ndarray, sizes: np.ndarray, n_files: int) -> tuple[np.ndarray, int]:
    """Each file's first size above 0, or else 1; and how many files had another such size later."""
    if sizes.min() == sizes.max():
        return np.full(n_files, max(1, int(sizes[0]))), 0
    first = np.zeros(n_files, np.int64)
    changed = np.zeros(n_files, bool)
    _note_sizes(requests, sizes, first, changed)
    return np.maximum(first, 1), int(changed.sum())


@kernel
def _note_sizes(requests: np.ndarray, sizes: np.ndarray, first: np.ndarray, changed: np.ndarray) -> None:
    for i in range(len(requests)):
        look_ahead(first, requests, i)
        file = np.uint32(requests[i])
        if first[file] == 0:
            first[file] = sizes[i]
        elif sizes[i] != first[file] and sizes[i] != 0:
            changed[file] = True
