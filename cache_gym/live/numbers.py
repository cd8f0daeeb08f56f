"""File numbers for keys, from a fixed pool. An uncached key keeps its number, and so its past, until the pool runs out.

Keys are known here only by their hashes. Two uncached keys with one hash may swap pasts, which costs at most a hit.
"""

from typing import NamedTuple

import numpy as np

from cache_gym.core.jit.compiled import Index, inlined
from cache_gym.core.jit.draws import mixed
from cache_gym.core.structures import queues

NONE = -1


class Numbers(NamedTuple):
    """Invariant: the chains, and the queue `uncached`, hold exactly the numbers that are in use and not cached.

    :param hashes: that of each number's key.
    :param heads: the first number of each chain. `following` has the next.
    :param in_use: one number: how many have ever been given out.
    """

    hashes: np.ndarray
    heads: np.ndarray
    following: np.ndarray
    uncached: np.ndarray
    in_use: np.ndarray

    @classmethod
    def empty(cls, count: int) -> "Numbers":
        """A pool of `count` numbers."""
        return cls(
            hashes=np.zeros(count, np.int64),
            heads=np.full(1 << count.bit_length(), NONE, np.int32),
            following=np.zeros(count, np.int32),
            uncached=queues.empty(count),
            in_use=np.zeros(1, np.int64),
        )


@inlined
def _chain_of(numbers: Numbers, key_hash: int) -> Index:
    return mixed(np.uint64(key_hash)) & np.uint64(len(numbers.heads) - 1)


@inlined
def _take(numbers: Numbers, number: Index) -> None:
    """Take an uncached number out of its chain and the queue."""
    chain = _chain_of(numbers, numbers.hashes[number])
    before = numbers.heads[chain]
    if before == number:
        numbers.heads[chain] = numbers.following[number]
    else:
        while numbers.following[before] != number:
            before = numbers.following[before]
        numbers.following[before] = numbers.following[number]
    queues.unlink(numbers.uncached, number)


@inlined
def claim(numbers: Numbers, key_hash: int) -> tuple[int, bool]:
    """An uncached key's number, and whether that was another key's until now."""
    number = np.int64(numbers.heads[_chain_of(numbers, key_hash)])
    while number != NONE and numbers.hashes[number] != key_hash:
        number = np.int64(numbers.following[number])
    is_reused = False
    if number != NONE:
        _take(numbers, number)
    elif numbers.in_use[0] < len(numbers.hashes):
        number = numbers.in_use[0]
        numbers.in_use[0] += 1
    else:
        number = np.int64(queues.oldest(numbers.uncached))
        _take(numbers, number)
        is_reused = True
    numbers.hashes[number] = key_hash
    return int(number), is_reused


@inlined
def release(numbers: Numbers, number: Index) -> None:
    """A claimed number's key is not cached."""
    chain = _chain_of(numbers, numbers.hashes[number])
    numbers.following[number] = numbers.heads[chain]
    numbers.heads[chain] = number
    queues.push(numbers.uncached, number)
