"""Finding each file's size from the sizes of its requests."""

from typing import NamedTuple

import numpy as np

from cache_gym.core.jit.compiled import kernel
from cache_gym.core.jit.intrinsics import look_ahead


class FirstSizes(NamedTuple):
    """Each file's size.

    :param told_by: the request that had that size and was for the whole file, or else the number of requests.
    :param changed: how many files had another whole size later.
    """

    sizes: np.ndarray
    told_by: np.ndarray
    changed: int


def sizes_of_files(
    requests: np.ndarray, sizes: np.ndarray, n_files: int, whole: np.ndarray | None = None
) -> FirstSizes:
    """A file's first size above 0 that is of the `whole` file; failing that its first above 0; or else 1.

    :param whole: by default, all are.
    """
    told_by = np.full(n_files, len(requests), np.int64)
    first = np.zeros(n_files, np.int64)
    changed = np.zeros(n_files, bool)
    _note_sizes(
        requests, sizes, np.ones(len(sizes), bool) if whole is None else whole, first, told_by, changed
    )
    return FirstSizes(np.maximum(first, 1), told_by, int(changed.sum()))


@kernel
def _note_sizes(
    requests: np.ndarray,
    sizes: np.ndarray,
    whole: np.ndarray,
    first: np.ndarray,
    told_by: np.ndarray,
    changed: np.ndarray,
) -> None:
    for i in range(len(requests)):
        look_ahead(first, requests, i)
        look_ahead(told_by, requests, i)
        file = np.uint32(requests[i])
        if sizes[i] == 0:
            continue
        if not whole[i]:
            if first[file] == 0:
                first[file] = sizes[i]
        elif told_by[file] == len(requests):
            first[file] = sizes[i]
            told_by[file] = i
        elif sizes[i] != first[file]:
            changed[file] = True
