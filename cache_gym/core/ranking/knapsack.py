"""The best static cache of files with sizes: a knapsack, solved exactly where that is cheap."""

import math
from typing import NamedTuple

import numpy as np

from cache_gym.core.jit.compiled import kernel

_MOST_CELLS = 10_000_000  # of the table that proves a packing optimal
_SLACK = 1e-9


class Packing(NamedTuple):
    """The best `files` found, their `hits`, and a `bound` that no others exceed. If equal, they are optimal."""

    files: np.ndarray
    hits: int
    bound: int


@kernel
def fill_in_order(sizes: np.ndarray, capacity: int, taken: np.ndarray) -> None:
    """Take each file that still fits."""
    room = capacity
    for i in range(len(sizes)):
        taken[i] = sizes[i] <= room
        room -= sizes[i] * taken[i]


def best_packing(counts: np.ndarray, sizes: np.ndarray, capacity: int, prove: bool = True) -> Packing:
    """The files with the most requests that fit together.

    Files are taken in order of requests a byte. Cutting the first that does not fit gives Dantzig's bound. With
    `prove`, any gap is closed by a table over the files near that one, unless they are too many.
    """
    files = np.flatnonzero((counts > 0) & (sizes <= capacity))
    hits = counts[files].astype(np.int64)
    sizes = sizes[files]
    if sizes.sum() <= capacity:
        return Packing(files, int(hits.sum()), int(hits.sum()))
    if np.gcd.reduce(sizes[:100]) > 1:
        capacity -= capacity % int(np.gcd.reduce(sizes))
    order = np.argsort(-hits / sizes)
    files, hits, sizes = files[order], hits[order], sizes[order]
    taken = np.empty(len(files), bool)
    fill_in_order(sizes, capacity, taken)
    cut = int(taken.argmin())
    price = hits[cut] / sizes[cut]
    relaxed = (hits[:cut].sum() + price * (capacity - sizes[:cut].sum())) * (1 + _SLACK)
    found = int(hits[taken].sum())
    bound = math.floor(relaxed)
    if found < bound and prove:
        # Leaving out a file above the price, or taking one below it, lowers the bound by its distance from the price.
        gains = hits - price * sizes
        in_doubt = np.abs(gains) <= relaxed - (found + 1)
        if np.count_nonzero(in_doubt) * int(hits[in_doubt].sum()) <= _MOST_CELLS:
            better = (gains > 0) & ~in_doubt
            better[in_doubt] = _exact(hits[in_doubt], sizes[in_doubt], capacity - int(sizes[better].sum()))
            taken = better if hits[better].sum() > found else taken
            found = bound = int(hits[taken].sum())
    return Packing(files[taken], found, bound)


def _exact(hits: np.ndarray, sizes: np.ndarray, capacity: int) -> np.ndarray:
    """Which files to take, from a table of the least bytes for each number of hits."""
    least = np.full(int(hits.sum()) + 1, capacity + 1)
    least[0] = 0
    helps = np.zeros((len(hits), len(least)), bool)
    for file, (gain, size) in enumerate(zip(hits.tolist(), sizes.tolist(), strict=True)):
        with_it = least[:-gain] + size
        helps[file, gain:] = with_it < least[gain:]
        np.minimum(least[gain:], with_it, out=least[gain:])
    total = int(np.flatnonzero(least <= capacity)[-1])
    taken = np.zeros(len(hits), bool)
    for file in reversed(range(len(hits))):
        taken[file] = helps[file, total]
        total -= hits[file] * taken[file]
    return taken
