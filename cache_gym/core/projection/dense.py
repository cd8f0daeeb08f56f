"""Coded caching: the Euclidean projection on {0 ≤ y ≤ 1, Σy ≤ C}, and rounding to whole files."""

import numpy as np

from cache_gym.core.jit.compiled import inlined, kernel
from cache_gym.core.ranking.top import kth_largest


@inlined
def _clip(value: float) -> float:
    return min(1.0, max(0.0, value))


@kernel
def project(point: np.ndarray, capacity: int, out: np.ndarray) -> None:
    """Write to `out` the feasible configuration nearest to `point`, which must be another array.

    That is clip(point − τ, 0, 1) for the least τ ≥ 0 that fits. τ lies within 1 of the (C + 1)-th largest
    coordinate, and is sought relative to it, so that huge coordinates lose no precision.
    """
    total = 0.0
    for file in range(len(point)):
        out[file] = _clip(point[file])
        total += out[file]
    if total <= capacity:
        return
    origin = kth_largest(point, capacity + 1, out)
    low, high, shift = -1.0, 1.0, 0.0
    for _ in range(200):
        excess, free = -float(capacity), 0
        for file in range(len(point)):
            value = point[file] - origin - shift
            excess += _clip(value)
            free += (value > 0) & (value < 1)
        if abs(excess) <= 1e-13 * capacity or high - low <= 1e-16:
            break
        low, high = (shift, high) if excess > 0 else (low, shift)
        newton = shift + excess / free if free else low
        shift = newton if low < newton < high else (low + high) / 2
    for file in range(len(point)):
        out[file] = _clip(point[file] - origin - shift)


@kernel
def madow(shares: np.ndarray, capacity: int, draw: float, out: np.ndarray) -> None:
    """Madow's systematic sampling: over a uniform `draw` in [0, 1), `out` is 1 with probability `shares`."""
    total, taken = 0.0, 0
    for file in range(len(shares)):
        total += shares[file]
        chosen = taken < capacity and draw + taken < total and shares[file] > 0
        taken += chosen
        out[file] = chosen
