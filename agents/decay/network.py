"""The network that gives a request its hazards: for each bin of age, the chance of reuse there, given none before.

Bin b ends at an age of 2^((b + 1)/2) − 1 units, so a time that the features show as x lies at bin 24·x. One hidden
layer gives a logit for each bin, and two gates for each of four pointers: times among the features at which the file
may well come back, such as its last gap. One gate is added to the bin of that time, and the other to all bins before
it. So "as long as last time" is one thing to learn, and not one for every period.
"""

import math
from typing import NamedTuple

import numpy as np

from cache_gym.core.features.requests import FEATURE_NAMES, N_FEATURES
from cache_gym.core.jit.compiled import inlined, subroutine
from cache_gym.core.jit.simd import (
    Vector,
    aligned,
    at_least,
    clip,
    exp2,
    load,
    multiply_add,
    scalar,
    store,
    weighted_rows,
    zeros,
)

N_BINS = 24
N_HIDDEN = 64
N_OUTPUTS = 32  # the bins, then the gates
POINTERS = tuple(FEATURE_NAMES.index(name) for name in ("gap", "gap_between_bursts", "gap_2", "new_run_time"))
SHARPNESS = 4.0  # a pointer passes from one bin to the next within a quarter of a bin
# No hazard is 0 or 1, so that its logarithm is finite.
_LEAST_LOGIT, _GREATEST_LOGIT = -20, 12

# The rows of a table of weights, each `N_HIDDEN` wide. An output's row holds its weight for each hidden unit.
HIDDEN_BIAS = N_FEATURES
FIRST_OUTPUT = HIDDEN_BIAS + 1
OUTPUT_BIAS = FIRST_OUTPUT + N_OUTPUTS
N_ROWS = OUTPUT_BIAS + 1

_BIN_STARTS = np.where(np.arange(N_OUTPUTS) < N_BINS, np.arange(N_OUTPUTS), 1e6).astype(np.float32)


class Network(NamedTuple):
    """`by_hidden` repeats the outputs' rows of `weights`, transposed."""

    weights: np.ndarray
    by_hidden: np.ndarray

    @classmethod
    def of(cls, weights: np.ndarray) -> "Network":
        """A network with a copy of these weights."""
        network = cls(aligned(N_ROWS, N_HIDDEN), aligned(N_HIDDEN, N_OUTPUTS))
        network.weights[:] = weights
        network.by_hidden[:] = weights[FIRST_OUTPUT:OUTPUT_BIAS].T
        return network


def untrained_weights(rng: np.random.Generator) -> np.ndarray:
    """Random weights, under which every bin's hazard is about 5%."""
    weights = np.zeros((N_ROWS, N_HIDDEN), np.float32)
    weights[:HIDDEN_BIAS] = rng.normal(0, 0.4, (N_FEATURES, N_HIDDEN))
    weights[HIDDEN_BIAS] = -0.25 * weights[:HIDDEN_BIAS].sum(axis=0)
    weights[FIRST_OUTPUT:OUTPUT_BIAS] = rng.normal(0, 0.02, (N_OUTPUTS, N_HIDDEN))
    weights[OUTPUT_BIAS, :N_BINS] = -3
    return weights


@inlined
def transpose_outputs(network: Network) -> None:
    """Bring `by_hidden` up to date."""
    for unit in range(N_HIDDEN):
        for output in range(N_OUTPUTS):
            network.by_hidden[unit, output] = network.weights[FIRST_OUTPUT + output, unit]


@inlined
def pointer_shapes(features: np.ndarray, pointer: int) -> tuple[Vector, Vector]:
    """How far each bin is the one that a pointer is at, and how far it lies before that."""
    lead = (N_BINS * SHARPNESS * features[pointer] + np.float32(0.5)) - load(
        _BIN_STARTS, 0, N_OUTPUTS
    ) * SHARPNESS
    before = clip(lead - SHARPNESS, 0, 1)
    return clip(lead, 0, 1) - before, before


@subroutine
def forward(network: Network, features: np.ndarray, hidden: np.ndarray, outputs: np.ndarray) -> None:
    """Write the hidden layer, and the hazards to the first `N_BINS` of `outputs`."""
    bias = load(network.weights, HIDDEN_BIAS * N_HIDDEN, N_HIDDEN)
    store(hidden, 0, at_least(weighted_rows(bias, network.weights, 0, N_FEATURES, features, 0, 1), 0))
    # Two sums at once keep the processor's multipliers busy.
    even = load(network.weights, OUTPUT_BIAS * N_HIDDEN, N_OUTPUTS)
    odd = zeros(N_OUTPUTS)
    for unit in range(0, N_HIDDEN, 2):
        even = multiply_add(load(network.by_hidden, unit * N_OUTPUTS, N_OUTPUTS), scalar(hidden, unit), even)
        odd = multiply_add(
            load(network.by_hidden, (unit + 1) * N_OUTPUTS, N_OUTPUTS), scalar(hidden, unit + 1), odd
        )
    logits = even + odd
    store(outputs, 0, logits)
    for i in range(len(POINTERS)):
        at, before = pointer_shapes(features, POINTERS[i])
        logits = multiply_add(at, outputs[N_BINS + 2 * i], logits)
        logits = multiply_add(before, outputs[N_BINS + 2 * i + 1], logits)
    store(outputs, 0, 1 / (1 + exp2(clip(logits, _LEAST_LOGIT, _GREATEST_LOGIT) * (-1 / math.log(2)))))
