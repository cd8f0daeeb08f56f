"""Numbering files so that a number tells nothing."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cache_gym.core.jit.compiled import free_kernel, kernel
from cache_gym.core.jit.intrinsics import preload
from cache_gym.cores import SecondThread

Codes = NDArray[np.int32]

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

    Published results depend on it. It is `RandomState.permutation`, which NumPy promises never to change, but faster.
    """
    stream = np.random.RandomState(_SHUFFLE_SEED)
    numbers = np.arange(size, dtype=np.int32)
    last = size - 1
    while last > 0:
        last = _shuffle(numbers, last, stream.randint(0, 2**32, min(2 * size, _PIECE), np.uint32))
    return numbers


@kernel
def _shuffle(numbers: Codes, last: int, draws: np.ndarray) -> int:
    """Fisher and Yates's shuffle, from `last` down, for as long as the draws go. Returns the place that it reached."""
    mask = 1
    while mask < last:
        mask = 2 * mask + 1
    for i in range(len(draws)):
        if last == 0:
            break
        if last <= mask >> 1:
            mask >>= 1
        preload(numbers, draws[min(i + 32, len(draws) - 1)] & mask)
        drawn = draws[i] & mask
        other = np.uint32(min(drawn, last))  # a draw beyond `last` changes nothing
        held = numbers[np.uint32(last)]
        numbers[np.uint32(last)] = numbers[other]
        numbers[other] = held
        last -= drawn <= last
    return last


def number_users(codes: Codes, ids: np.ndarray) -> Codes:
    """Users in the order of their ids if all are whole numbers, as a topology expects; else as they appear."""
    try:
        values = ids if ids.dtype.kind in "iu" else ids.astype(np.int64)
    except (TypeError, ValueError, OverflowError):
        return by_first_appearance(codes)[0]
    return _look_up(np.argsort(np.argsort(values, kind="stable")).astype(np.int32), codes)


def _look_up(table: Codes, codes: Codes) -> Codes:
    """`table[codes]`."""
    found = np.empty(len(codes), dtype=np.int32)
    _gather(table, codes, found)
    return found


@free_kernel
def _gather(table: Codes, codes: Codes, found: Codes) -> None:
    for i in range(len(codes)):
        found[i] = table[np.uint32(codes[i])]


def shuffled(codes: Codes, keys: np.ndarray, users: Codes | None) -> Numbered:
    """The file numbers of `codes`, which number `keys` by first appearance."""
    requests, code_of_file = renumbering(codes, len(keys))
    return Numbered(requests, len(keys), keys[code_of_file], users)


def renumbering(codes: Codes, n_files: int) -> tuple[Codes, Codes]:
    """The file numbers of codes that are in order of first appearance, and each file's code."""
    numbers = fixed_permutation(n_files)
    requests = np.empty(len(codes), dtype=np.int32)
    thread = SecondThread()
    thread.call(len(codes), _gather, numbers, codes, requests)
    code_of_file = np.empty_like(numbers)
    code_of_file[numbers] = np.arange(n_files, dtype=np.int32)
    thread.catch_up()
    return requests, code_of_file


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
