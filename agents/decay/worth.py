"""From hazards to what a cached file is worth at each age: its Gittins index.

That is the best, over all later ages at which the file might be dropped, of expected hits ÷ expected time held.
"""

import numpy as np

from agents.decay.network import N_BINS, N_OUTPUTS
from cache_gym.core.compiled import inlined, subroutine
from cache_gym.core.simd import load, store

EDGES = 2.0 ** (np.arange(N_BINS + 1) / 2) - 1
"""The ages at which bins begin and end, in units."""

_PADDING = np.full(N_OUTPUTS - N_BINS, np.inf)
BIN_STARTS = np.append(EDGES[:-1], _PADDING).astype(np.float32)
BIN_ENDS = np.append(EDGES[1:], _PADDING).astype(np.float32)

_WIDTHS = np.append(np.diff(EDGES), np.ones(N_OUTPUTS - N_BINS)).astype(np.float32)
SCRATCH_SHAPE = (4, N_OUTPUTS)


@subroutine
def write_indices(hazards: np.ndarray, indices: np.ndarray, scratch: np.ndarray) -> None:
    """The index at the start of each bin, and then 0. A file that is reused in a bin is held for half of it.

    Going backwards, each bin takes in the stretches after it for as long as they earn faster than it does.
    """
    hits, held, survival, ends = scratch[0], scratch[1], scratch[2], scratch[3]
    hazard = load(hazards, 0, N_OUTPUTS)
    store(held, 0, load(_WIDTHS, 0, N_OUTPUTS) * (1 - hazard * 0.5))
    store(hits, 0, hazard)
    store(survival, 0, 1 - hazard)
    for first in range(N_BINS - 1, -1, -1):
        own_hits = hits[first]
        own_held = held[first]
        own_survival = survival[first]
        end = np.uint64(first + 1)
        while end < N_BINS and hits[end] * own_held > own_hits * held[end]:
            own_hits += own_survival * hits[end]
            own_held += own_survival * held[end]
            own_survival *= survival[end]
            end = np.uint64(ends[end])
        hits[first] = own_hits
        held[first] = own_held
        survival[first] = own_survival
        ends[first] = end
    store(indices, 0, load(hits, 0, N_OUTPUTS) / load(held, 0, N_OUTPUTS))
    indices[N_BINS] = 0


@inlined
def index_at(indices: np.ndarray, position: float) -> float:
    """The index at an age given in bins, from 0 to `N_BINS`: between those at the two nearest edges."""
    whole = np.uint32(position)
    return indices[whole] + (position - np.float32(whole)) * (indices[whole + 1] - indices[whole])
