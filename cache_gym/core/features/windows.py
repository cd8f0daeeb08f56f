"""What an agent of `CacheDiscount-v0` observes. Saved priors and models depend on the exact definitions."""

import math
from typing import Any

import numpy as np

from cache_gym.core.features.shadows import FIRST_AGE, HALF_LIVES, N_AGES, N_SHADOWS, OWN_HITS
from cache_gym.core.jit.compiled import inlined

SHORTEST, LONGEST = 0.03, 3000.0  # the half-lives of the actions −1 and 1, in capacities
PLACES = np.array([min(1.0, 2 * math.log(life / SHORTEST, LONGEST / SHORTEST) - 1) for life in HALF_LIVES])
"""The action that gives each shadow's half-life."""

SPANS = np.array([2.0, 8.0, 32.0, 256.0])  # of the running means, in windows
PER_SPAN = N_SHADOWS + 2
OBSERVATION_SIZE = len(SPANS) * PER_SPAN + N_AGES + 8


@inlined
def _squash(value: float) -> float:
    return value / (1 + abs(value))


@inlined
def leading_shadow(means: np.ndarray) -> int:
    """In a tie, the one that neither forgets nor has noise."""
    best = N_SHADOWS - 2
    for shadow in range(N_SHADOWS):
        best = shadow if means[shadow] > means[best] else best
    return best


@inlined
def _describe_span(means: np.ndarray, windows: float, out: np.ndarray) -> None:
    """How far each shadow trails the best, how the cache compares with it, and where the leaders point."""
    best = means[leading_shadow(means)]
    unit = 0.08 / math.sqrt(windows)
    place = total = 0.0
    for shadow in range(N_SHADOWS):
        out[shadow] = 1 - 2 * _squash((best - means[shadow]) / (unit + 0.015))
        if shadow < len(PLACES):
            weight = math.exp(max(-200.0, (means[shadow] - best) / (unit / 4)))
            place += weight * PLACES[shadow]
            total += weight
    out[N_SHADOWS] = _squash((means[OWN_HITS] - best) / (unit + 0.015))
    out[N_SHADOWS + 1] = place / total


@inlined
def describe(status: Any, means: np.ndarray, out: np.ndarray) -> None:
    """Write the observation. `means` has a row for each span, with the columns of the shadows' tally."""
    for span in range(len(SPANS)):
        _describe_span(means[span], min(SPANS[span], max(status.windows, 1)), out[span * PER_SPAN :])
    first = len(SPANS) * PER_SPAN
    for age in range(N_AGES):
        out[first + age] = 2 * math.sqrt(max(0.0, means[1, FIRST_AGE + age])) - 1
    out[-8] = status.memory_action
    out[-7] = status.noise_action
    out[-6] = 2 * means[1, leading_shadow(means[1])] - 1
    out[-5] = math.tanh(math.log(0.01 + status.memory / status.capacity) / 5 - 0.5)
    out[-4] = math.tanh(math.log(0.1 + status.served / status.capacity) / 4 - 1)
    out[-3] = 2 * (1 + status.memory) / (1 + status.served) - 1
    out[-2] = math.tanh(math.log(status.window / status.capacity) / 3)
    out[-1] = math.tanh(math.log(status.rate) / 2 - 1)
