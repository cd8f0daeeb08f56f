"""Kinetic tournament trees over the scores `count + weight · noise`, as the weight moves one way.

Each node holds the winner of its two children, and the earliest `log_weight` at which an order below it can
flip. Node 1 is the root; a tree of `size` leaves has them at `size` to `2·size − 1`.

Counts and the weight grow or shrink geometrically without bound, so each is a float times
2^(256 · exponent). `log_weight` is a pseudo-logarithm of the weight, signed so that it always rises.
"""

from typing import Any

import numpy as np

from cache_gym.core.jit.compiled import inlined, subroutine
from cache_gym.core.jit.intrinsics import float_bits

BASE = 2.0**256
NEVER = 2**62
FIXED, RISING = 0, 1  # how the weight moves. It falls at −1
NOBODY = -1

FILE = np.dtype(
    [("count", "f8"), ("noise", "f8"), ("exponent", "i8"), ("place", "i4"), ("is_deferred", "i4")], align=True
)
NODE = np.dtype([("expiry", "i8"), ("winner", "i8")], align=True)


@inlined
def at_exponent(value: float, exponent: int, later: int) -> float:
    """A number of `exponent`, in the units of an exponent that is not below it."""
    if exponent == later:
        return value
    if later - exponent > 3:
        return 0.0
    for _ in range(later - exponent):
        value *= 1 / BASE
    return value


@inlined
def log_weight(weight: float, exponent: int, direction: int) -> int:
    """A number that rises as the weight moves in `direction`."""
    return direction * ((float_bits(weight) >> 28) + (exponent << 32))


@subroutine
def _compare_across_exponents(state: Any, one: Any, other: Any) -> tuple[float, float, int]:
    exponent = (
        other.exponent
        if one.count == 0
        else one.exponent
        if other.count == 0
        else max(one.exponent, other.exponent)
    )
    lead = at_exponent(one.count, one.exponent, exponent) - at_exponent(other.count, other.exponent, exponent)
    noise = state.weight * (one.noise - other.noise)
    if lead == 0 or noise == 0:
        return lead + noise, lead, exponent
    top = max(exponent, state.exponent)
    return at_exponent(lead, exponent, top) + at_exponent(noise, state.exponent, top), lead, exponent


@inlined
def compare(state: Any, one: Any, other: Any) -> tuple[float, float, int]:
    """A number with the sign of one's score minus the other's; the difference of counts; and its exponent."""
    if (one.exponent == state.exponent) & (other.exponent == state.exponent):
        lead = one.count - other.count
        return lead + state.weight * (one.noise - other.noise), lead, state.exponent
    return _compare_across_exponents(state, one, other)


@inlined
def _play(state: Any, files: np.ndarray, tree: np.ndarray, node: int, highest: bool) -> None:
    """Decide a node from its children. Of equal scores, the lower number ranks higher."""
    left = tree[np.uint64(2 * node)]
    right = tree[np.uint64(2 * node + 1)]
    one, other = left.winner, right.winner
    expiry = min(left.expiry, right.expiry)
    if (one == NOBODY) | (other == NOBODY):
        winner = max(one, other)
    else:
        gap, lead, exponent = compare(state, files[np.uint64(one)], files[np.uint64(other)])
        ahead = (gap > 0) | ((gap == 0) & (one < other))
        winner = one if ahead == highest else other
        if state.direction != FIXED:
            slope = files[np.uint64(other)].noise - files[np.uint64(one)].noise
            crossing = lead / slope
            closing = (slope != 0) & ((slope * state.direction > 0) == ahead)
            # A crossing at 0 or below lies behind a rising weight, and out of a falling one's reach.
            flips = closing & ((crossing > 0) | (state.direction == RISING))
            expiry = min(expiry, log_weight(abs(crossing), exponent, state.direction) - 1 if flips else NEVER)
    tree[np.uint64(node)].winner = winner
    tree[np.uint64(node)].expiry = expiry


@subroutine
def rebuild(state: Any, files: np.ndarray, tree: np.ndarray, size: int, highest: bool) -> None:
    """Decide every node from the leaves."""
    for node in range(2 * size - 1, size - 1, -1):
        tree[node].expiry = NEVER
    for node in range(size - 1, 0, -1):
        _play(state, files, tree, node, highest)


@inlined
def update(state: Any, files: np.ndarray, tree: np.ndarray, leaf: int, highest: bool) -> None:
    """Mend the path above a leaf that changed, as far as the change reaches."""
    file = tree[np.uint64(leaf)].winner
    node = leaf >> 1
    while node > 0:
        before = tree[np.uint64(node)].winner
        _play(state, files, tree, node, highest)
        if (tree[np.uint64(node)].winner == before) & (before != file):
            break
        node >>= 1
    # An ancestor's expiry may be too early, which costs a check, but never too late.
    expiry = tree[np.uint64(node)].expiry
    while node > 1 and tree[np.uint64(node >> 1)].expiry > expiry:
        node >>= 1
        tree[np.uint64(node)].expiry = expiry


@subroutine
def repair(
    state: Any, files: np.ndarray, tree: np.ndarray, now: int, highest: bool, queue: np.ndarray
) -> None:
    """Decide again, children first, every node that has expired. The root must be one."""
    queue[0], visited, found = 1, 0, 1
    while visited < found:
        child = 2 * queue[visited]
        visited += 1
        for node in (child, child + 1):
            queue[found] = node
            found += tree[node].expiry <= now
    for i in range(found - 1, -1, -1):
        _play(state, files, tree, queue[i], highest)
