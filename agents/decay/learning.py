"""One step of Adam on the log loss of a batch of lessons."""

import math
from typing import NamedTuple

import numpy as np

from agents.decay.adam import adam_step
from agents.decay.network import (
    FIRST_OUTPUT,
    HIDDEN_BIAS,
    N_BINS,
    N_HIDDEN,
    N_OUTPUTS,
    N_ROWS,
    OUTPUT_BIAS,
    POINTERS,
    Network,
    forward,
    pointer_shapes,
    transpose_outputs,
)
from agents.decay.worth import BIN_ENDS, BIN_STARTS
from cache_gym.core.features.requests import N_FEATURES
from cache_gym.core.jit import simd
from cache_gym.core.jit.compiled import inlined, subroutine

BATCH = 32


class Optimiser(NamedTuple):
    """A batch, the room to work on it, and Adam's running means.

    :param gaps: for each lesson of the batch, the units of time until its reuse, or infinity if none is known.
    :param ages: the units of time for which each has been watched.
    """

    features: np.ndarray
    gaps: np.ndarray
    ages: np.ndarray
    hidden: np.ndarray
    output_errors: np.ndarray
    hidden_errors: np.ndarray
    gradient: np.ndarray
    mean: np.ndarray
    mean_square: np.ndarray
    steps: np.ndarray

    @classmethod
    def new(cls) -> "Optimiser":
        """An optimiser that has taken no step."""
        return cls(
            features=simd.aligned(BATCH, N_FEATURES),
            gaps=simd.aligned(BATCH),
            ages=simd.aligned(BATCH),
            hidden=simd.aligned(BATCH, N_HIDDEN),
            output_errors=simd.aligned(BATCH, N_OUTPUTS),
            hidden_errors=simd.aligned(BATCH, N_HIDDEN),
            gradient=simd.aligned(N_ROWS, N_HIDDEN),
            mean=simd.aligned(N_ROWS, N_HIDDEN),
            mean_square=simd.aligned(N_ROWS, N_HIDDEN),
            steps=np.zeros(1, np.int64),
        )


@inlined
def outcome(gap: float, age: float) -> tuple[simd.Vector, simd.Vector]:
    """For each bin, 1 if it counts in a lesson's loss; and 1 if the file was reused by its end.

    A bin counts only once it has wholly elapsed, for reused and waiting files alike. Otherwise a bin that is under
    way would count its reuses and not its waits.
    """
    ends = simd.load(BIN_ENDS, 0, N_OUTPUTS)
    reached = simd.where_above(gap, simd.load(BIN_STARTS, 0, N_OUTPUTS), 1, 0)
    return simd.where_above(ends, age, 0, reached), simd.where_above(gap, ends, 0, 1)


@inlined
def batch_loss(network: Network, work: Optimiser) -> float:
    """The mean log loss of the batch's lessons."""
    bits = 0.0
    for row in range(BATCH):
        forward(network, work.features[row], work.hidden[row], work.output_errors[row])
        hazards = simd.load(work.output_errors, row * N_OUTPUTS, N_OUTPUTS)
        counted, reused = outcome(work.gaps[row], work.ages[row])
        bits -= simd.total(counted * simd.log2(simd.where_above(reused, 0, hazards, 1 - hazards)))
    return bits * math.log(2) / BATCH


@inlined
def _score_lesson(network: Network, work: Optimiser, row: int) -> None:
    """Write the loss's derivative by each output and hidden unit."""
    features = work.features[row]
    errors = work.output_errors[row]
    forward(network, features, work.hidden[row], errors)
    hazards = simd.load(errors, 0, N_OUTPUTS)
    counted, reused = outcome(work.gaps[row], work.ages[row])
    by_logit = counted * (hazards - reused)
    simd.store(errors, 0, by_logit)
    for i in range(len(POINTERS)):
        at, before = pointer_shapes(features, POINTERS[i])
        errors[N_BINS + 2 * i] = simd.total(by_logit * at)
        errors[N_BINS + 2 * i + 1] = simd.total(by_logit * before)
    by_hidden = simd.weighted_rows(
        simd.zeros(N_HIDDEN), network.weights, FIRST_OUTPUT, N_OUTPUTS, errors, 0, 1
    )
    simd.store(
        work.hidden_errors,
        row * N_HIDDEN,
        simd.where_above(simd.load(work.hidden, row * N_HIDDEN, N_HIDDEN), 0, by_hidden, 0),
    )


@subroutine
def find_gradient(network: Network, work: Optimiser) -> None:
    """Write the gradient of the batch's summed loss."""
    hidden_bias = simd.zeros(N_HIDDEN)
    output_bias = simd.zeros(N_OUTPUTS)
    for row in range(BATCH):
        _score_lesson(network, work, row)
    for row in range(BATCH):
        hidden_bias = hidden_bias + simd.load(work.hidden_errors, row * N_HIDDEN, N_HIDDEN)
        output_bias = output_bias + simd.load(work.output_errors, row * N_OUTPUTS, N_OUTPUTS)
    simd.store(work.gradient, HIDDEN_BIAS * N_HIDDEN, hidden_bias)
    simd.store(work.gradient, OUTPUT_BIAS * N_HIDDEN, output_bias)
    for column in range(N_FEATURES):
        summed = simd.weighted_rows(
            simd.zeros(N_HIDDEN), work.hidden_errors, 0, BATCH, work.features, column, N_FEATURES
        )
        simd.store(work.gradient, column * N_HIDDEN, summed)
    for output in range(N_OUTPUTS):
        summed = simd.weighted_rows(
            simd.zeros(N_HIDDEN), work.hidden, 0, BATCH, work.output_errors, output, N_OUTPUTS
        )
        simd.store(work.gradient, (FIRST_OUTPUT + output) * N_HIDDEN, summed)


@subroutine
def take_step(network: Network, work: Optimiser, rate: float) -> bool:
    """Learn from the batch. Returns whether the weights are still finite."""
    find_gradient(network, work)
    is_finite = adam_step(network.weights, work, rate)
    transpose_outputs(network)
    return is_finite
