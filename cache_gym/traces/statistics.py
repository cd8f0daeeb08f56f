"""What a trace is like: popularity, reuse and drift."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cache_gym.core.jit.compiled import kernel
from cache_gym.traces.trace import Trace

_FITTED_FROM = 10
_STEEPEST = 20.0
_WINDOWS = 40
_SHORTEST_WINDOW = 100


class ZipfFit(NamedTuple):
    """The exponent of `count ∝ rank ** -exponent` over the `files` most requested files."""

    exponent: float
    files: int


class Drift(NamedTuple):
    """For each window but the first, the share of its requests that an earlier window's top files serve.

    Without drift, `from_first` and `from_previous` are level and equal up to noise.
    """

    ends: np.ndarray
    files: int
    from_first: np.ndarray
    from_previous: np.ndarray


def ranked_counts(trace: Trace) -> NDArray[np.int64]:
    """The request count of each file that is requested, highest first."""
    counts = np.bincount(trace.requests)
    return np.sort(counts[counts > 0])[::-1]


def fit_zipf(counts: np.ndarray) -> ZipfFit | None:
    """The maximum-likelihood exponent for `ranked_counts`, or None if too few files are requested often.

    Only files with at least 10 requests count: below that, a file's rank is mostly chance.
    """
    head = counts[counts >= _FITTED_FROM]
    if len(head) < 3:
        return None
    log_ranks = np.log(np.arange(1, len(head) + 1))
    observed = np.average(log_ranks, weights=head)
    # The likelihood peaks where the model's mean log rank, which falls with the exponent, is the trace's.
    low, high = 0.0, _STEEPEST
    while high - low > 1e-6:
        middle = (low + high) / 2
        too_flat = np.average(log_ranks, weights=np.exp(-middle * log_ranks)) > observed
        low, high = (middle, high) if too_flat else (low, middle)
    return ZipfFit(low, len(head))


def reuse_histogram(trace: Trace) -> NDArray[np.int64]:
    """Entry d counts the requests that follow d other distinct files since their own file's last request.

    So the sum of the first C entries is the hits of LRU with capacity C.
    """
    histogram = np.zeros(trace.n_files, dtype=np.int64)
    size = 2 * min(trace.n_files, len(trace))
    slot_of, file_in, tree = (
        np.zeros(length, dtype=np.int64) for length in (trace.n_files, size + 1, size + 1)
    )
    _count_reuses(trace.requests, slot_of, file_in, tree, histogram)
    return histogram


@kernel
def _count_reuses(
    requests: np.ndarray, slot_of: np.ndarray, file_in: np.ndarray, tree: np.ndarray, histogram: np.ndarray
) -> None:
    """Each file seen holds one slot, from 1, in order of last request; `tree` is a Fenwick tree over them."""
    size = len(tree) - 1
    last_slot = seen = 0
    for file in requests:
        if last_slot == size:
            # Move the held slots to the front.
            last_slot = 0
            for slot in range(1, size + 1):
                if slot_of[file_in[slot]] == slot:
                    last_slot += 1
                    file_in[last_slot] = file_in[slot]
                    slot_of[file_in[slot]] = last_slot
                tree[slot] = min(slot, seen) - min(slot - (slot & -slot), seen)
        if slot_of[file] == 0:
            seen += 1
        else:
            distance, node = seen, slot_of[file]
            while node > 0:
                distance -= tree[node]
                node -= node & -node
            histogram[distance] += 1
            node = slot_of[file]
            while node <= size:
                tree[node] -= 1
                node += node & -node
        last_slot += 1
        slot_of[file], file_in[last_slot] = last_slot, file
        node = last_slot
        while node <= size:
            tree[node] += 1
            node += node & -node


def drift(trace: Trace) -> Drift | None:
    """How well popular files stay popular, over up to 40 windows. None if the trace is too short for two.

    The top files of a window are its most requested, as many as a tenth of the files in the first window.
    """
    n_windows = min(_WINDOWS, len(trace) // _SHORTEST_WINDOW)
    if n_windows < 2:
        return None
    windows = np.array_split(trace.requests, n_windows)
    counts = np.bincount(windows[0], minlength=trace.n_files)
    files = max(1, int(np.count_nonzero(counts)) // 10)
    first = previous = np.argsort(-counts, kind="stable")[:files]
    from_first, from_previous = [], []
    for window in windows[1:]:
        counts = np.bincount(window, minlength=trace.n_files)
        from_first.append(counts[first].sum() / len(window))
        from_previous.append(counts[previous].sum() / len(window))
        previous = np.argsort(-counts, kind="stable")[:files]
    ends = np.cumsum([len(window) for window in windows])[1:]
    return Drift(ends, files, np.array(from_first), np.array(from_previous))
