"""Turning an action into a configuration, in each of the three action modes, for a capacity in files or bytes."""

from enum import IntEnum

import numpy as np

from cache_gym.core.jit.compiled import inlined, kernel
from cache_gym.core.projection.dense import project
from cache_gym.core.ranking.knapsack import fill_in_order
from cache_gym.core.ranking.top import keep_top


class Mode(IntEnum):
    """How an action is read."""

    SCORES = 0
    BINARY = 1
    FRACTIONAL = 2


# Kernels are called faster with plain integers.
SCORES, BINARY, FRACTIONAL = (mode.value for mode in Mode)

# A float32 configuration that fills the cache can sum to a hair more. It is projected, but not flagged.
_SLACK = 1e-6
_HALVINGS = 200


@inlined
def is_valid(action: np.ndarray, mode: int) -> bool:
    """Whether every entry is finite, and in the binary mode 0 or 1."""
    faults = 0
    if mode == BINARY:
        for file in range(len(action)):
            faults += (action[file] != 0) & (action[file] != 1)
    else:
        for file in range(len(action)):
            faults += not abs(action[file]) < np.inf
    return faults == 0


@kernel
def install(
    action: np.ndarray, mode: int, held: np.ndarray, capacity: int, scratch: np.ndarray
) -> tuple[float, bool]:
    """Replace the configuration `held` by a valid action. Returns the files fetched, and if it was clipped."""
    if mode == SCORES:
        return float(keep_top(action, held, capacity, scratch)), False
    total, outside = 0.0, False
    for file in range(len(action)):
        total += action[file]
        outside |= (action[file] < -_SLACK) | (action[file] > 1 + _SLACK)
    if mode == BINARY and total > capacity:
        return float(keep_top(action, held, capacity, scratch)), True
    project(action, capacity, scratch)
    fetched = 0.0
    for file in range(len(action)):
        fetched += max(0.0, scratch[file] - held[file])
        held[file] = scratch[file]
    return fetched, outside or total > capacity * (1 + _SLACK)


def fit_bytes(
    action: np.ndarray, mode: int, held: np.ndarray, capacity: int, sizes: np.ndarray
) -> tuple[np.ndarray, bool]:
    """The configuration for a valid action, and whether it was clipped. A file larger than the cache stays out.

    Whole files are taken by falling score, then those `held`, then by number; one that does not fit is passed over.
    """
    action = action.astype(np.float64)
    if mode == FRACTIONAL:
        shares = project_on_bytes(action, capacity, sizes)
        return shares, bool(np.abs(shares - action).max() > _SLACK)
    order = np.lexsort((held == 0, -action))
    if mode == BINARY:
        order = order[: np.count_nonzero(action)]
    taken = np.empty(len(order), bool)
    fill_in_order(sizes[order], capacity, taken)
    configuration = np.zeros(len(action))
    configuration[order] = taken
    return configuration, mode == BINARY and not taken.all()


def project_on_bytes(point: np.ndarray, capacity: int, sizes: np.ndarray) -> np.ndarray:
    """The nearest y with 0 ≤ y ≤ 1 and Σ size·y ≤ C: clip(point − τ·size, 0, 1), for the least τ ≥ 0 that fits."""
    point = np.where(sizes <= capacity, point, 0)

    def shares(price: float) -> np.ndarray:
        return np.clip(point - price * sizes, 0, 1)

    if shares(0) @ sizes <= capacity:
        return shares(0)
    low, high = 0.0, 2 * float((point / sizes).max())
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        if middle in (low, high):
            break
        low, high = (middle, high) if shares(middle) @ sizes > capacity else (low, middle)
    return shares(high)
