"""From hazards to what a cached file is worth at each age: its Gittins index.

That is the best, over all later ages at which the file might be dropped, of expected hits ÷ expected time held.
"""

import numpy as np

from agents.decay.network import N_BINS, N_OUTPUTS
from cache_gym.core.jit.compiled import inlined, subroutine
from cache_gym.core.jit.simd import at_least, load, multiply_add, store, where_above, zeros

EDGES = 2.0 ** (np.arange(N_BINS + 1) / 2) - 1
"""The ages at which bins begin and end, in units."""

_PADDING = np.full(N_OUTPUTS - N_BINS, np.inf)
BIN_STARTS = np.append(EDGES[:-1], _PADDING).astype(np.float32)
BIN_ENDS = np.append(EDGES[1:], _PADDING).astype(np.float32)

_WIDTHS = np.append(np.diff(EDGES), np.zeros(N_OUTPUTS - N_BINS)).astype(np.float32)
SCRATCH_SHAPE = (2, N_OUTPUTS)
_LANES = 8
_TINY = 1e-20  # keeps products clear of subnormal numbers, which are very slow


@subroutine
def write_indices(hazards: np.ndarray, indices: np.ndarray, scratch: np.ndarray) -> None:
    """The index at the start of each bin, and then 0. A file that is reused in a bin is held for half of it."""
    widths = load(_WIDTHS, 0, N_OUTPUTS)
    hazard = where_above(widths, 0, load(hazards, 0, N_OUTPUTS), 0)
    store(scratch, 0, hazard)
    store(scratch, N_OUTPUTS, widths * (1 - hazard * 0.5))
    # Each lane starts at its own bin, and all try holding on for one bin more at a time.
    for first in range(0, N_BINS, _LANES):
        hits = held = best = zeros(_LANES)
        waiting = zeros(_LANES) + 1
        for last in range(first, N_BINS):
            reused = waiting * load(scratch, last, _LANES)
            hits = hits + reused
            held = multiply_add(waiting, load(scratch, N_OUTPUTS + last, _LANES), held)
            waiting = at_least(waiting - reused, _TINY)
            best = at_least(hits / held, best)
        store(indices, first, best)
    indices[N_BINS] = 0


@inlined
def index_at(indices: np.ndarray, position: float) -> float:
    """The index at an age given in bins, from 0 to `N_BINS`: between those at the two nearest edges."""
    whole = np.uint32(position)
    return indices[whole] + (position - np.float32(whole)) * (indices[whole + 1] - indices[whole])
