"""Turning an action into a configuration, in each of the three action modes."""

from enum import IntEnum

import numpy as np

from cache_gym.core.compiled import inlined, kernel
from cache_gym.core.projection import project
from cache_gym.core.top import keep_top


class Mode(IntEnum):
    """How an action is read."""

    SCORES = 0
    BINARY = 1
    FRACTIONAL = 2


# Kernels are called faster with plain integers.
SCORES, BINARY, FRACTIONAL = (mode.value for mode in Mode)

# A float32 configuration that fills the cache can sum to a hair more. It is projected, but not flagged.
_SLACK = 1e-6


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
