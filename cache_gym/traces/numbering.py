"""Numbering files so that a number tells nothing."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Codes = NDArray[np.int32]

TEXT = np.dtypes.StringDType()

_SHUFFLE_SEED = 20_240_305
_PIECE = 2**15


class Numbered(NamedTuple):
    """Requests as file numbers, with each file's key: the first arguments of `Trace.adopt`."""

    requests: Codes
    n_files: int
    keys: np.ndarray
    users: Codes | None


def fixed_permutation(size: int) -> Codes:
    """The file number of the first, second, ... key to appear.

    Published results depend on it, so it comes from the one stream that NumPy promises never to change.
    """
    return np.random.RandomState(_SHUFFLE_SEED).permutation(size).astype(np.int32)


def number_users(codes: Codes, ids: np.ndarray) -> Codes:
    """Users in the order of their ids if all are whole numbers, as a topology expects; else as they appear."""
    try:
        values = ids if ids.dtype.kind in "iu" else ids.astype(np.int64)
    except (TypeError, ValueError, OverflowError):
        return by_first_appearance(codes)[0]
    return _look_up(np.argsort(np.argsort(values, kind="stable")).astype(np.int32), codes)


def _look_up(table: Codes, codes: Codes) -> Codes:
    """`table[codes]`, in pieces whose indices stay in the processor's cache."""
    found = np.empty(len(codes), dtype=np.int32)
    for start in range(0, len(codes), _PIECE):
        piece = slice(start, start + _PIECE)
        table.take(codes[piece], out=found[piece], mode="clip")
    return found


def shuffled(codes: Codes, keys: np.ndarray, users: Codes | None) -> Numbered:
    """The file numbers of `codes`, which number `keys` by first appearance."""
    requests, code_of_file = renumbering(codes, len(keys))
    return Numbered(requests, len(keys), keys[code_of_file], users)


def renumbering(codes: Codes, n_files: int) -> tuple[Codes, Codes]:
    """The file numbers of codes that are in order of first appearance, and each file's code."""
    numbers = fixed_permutation(n_files)
    code_of_file = np.empty_like(numbers)
    code_of_file[numbers] = np.arange(n_files, dtype=np.int32)
    return _look_up(numbers, codes), code_of_file


def in_order_of_appearance(numbers: Codes) -> Codes:
    """The distinct `numbers`, in the order in which they first appear."""
    first = np.full(int(numbers.max()) + 1, len(numbers))
    np.minimum.at(first, numbers, np.arange(len(numbers)))
    return numbers[np.sort(first[first < len(numbers)])]


def by_first_appearance(numbers: Codes) -> tuple[Codes, Codes]:
    """`numbers` recoded 0, 1, 2, ... as they first appear, and the number behind each code."""
    distinct = in_order_of_appearance(numbers)
    code_of = np.empty(int(distinct.max()) + 1, dtype=np.int32)
    code_of[distinct] = np.arange(len(distinct), dtype=np.int32)
    return _look_up(code_of, numbers), distinct
