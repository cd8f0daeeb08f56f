"""Turning an action into a configuration that fits a capacity in bytes."""

import numpy as np

from cache_gym.core.actions import BINARY, FRACTIONAL
from cache_gym.core.knapsack import fill_in_order

_SLACK = 1e-6  # as for a capacity in files
_HALVINGS = 200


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
