"""Training a prior: the online learner's own loss and steps, on lessons from whole traces."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from agents.decay.learning import BATCH, Optimiser, take_step
from agents.decay.network import Network
from cache_gym.core.compiled import kernel
from cache_gym.core.draws import below, new_stream
from cache_gym.core.features import N_FEATURES, Past, describe, time_unit
from cache_gym.core.next_use import next_uses
from cache_gym.core.simd import load, store
from cache_gym.progress import Progress
from cache_gym.traces.trace import Trace

_FIRST_RATE = 2e-3
_CHUNK = 2000  # steps between two reports of progress


class Syllabus(NamedTuple):
    """Lessons, with the fields that `Optimiser` has for a batch."""

    features: np.ndarray
    gaps: np.ndarray
    ages: np.ndarray

    @classmethod
    def joined(cls, parts: Iterable["Syllabus"]) -> "Syllabus":
        """All the lessons of `parts`."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def lessons_of(trace: Trace, capacity: int, count: int, rng: np.random.Generator) -> Syllabus:
    """Up to `count` random requests of a trace, each watched until its end."""
    times = np.sort(rng.choice(len(trace), min(count, len(trace)), replace=False))
    features = np.empty((len(times) + 1, N_FEATURES), np.float32)
    _describe_at(Past.empty(trace.n_files, capacity), trace.requests, times, features)
    reuses = next_uses(trace.requests)[times]
    gaps = np.where(reuses < len(trace), reuses - times, np.inf)
    per_unit = np.float32(1 / time_unit(capacity))
    return Syllabus(
        features[:-1],
        gaps.astype(np.float32) * per_unit,
        (len(trace) - 1 - times).astype(np.float32) * per_unit,
    )


@kernel
def _describe_at(past: Past, requests: np.ndarray, times: np.ndarray, features: np.ndarray) -> None:
    """Each request overwrites the next row, which moves on after each of `times`."""
    row = 0
    for time in range(len(requests)):
        describe(past, np.uint32(requests[time]), features[row])
        if row < len(times) and times[row] == time:
            row += 1


def fit_weights(
    weights: np.ndarray,
    syllabus: Syllabus,
    steps: int,
    seed: int,
    progress: Progress | None = None,
) -> np.ndarray:
    """The weights after `steps` batches, with a rate that falls to 0."""
    network, optimiser = Network.of(weights), Optimiser.new()
    stream = new_stream(seed, purpose=0x9107)
    for done in range(0, steps, _CHUNK):
        rates = _FIRST_RATE * (1 - np.arange(done, min(done + _CHUNK, steps)) / steps)
        _take_steps(network, optimiser, syllabus, rates, stream)
        if progress is not None:
            progress(done + len(rates), steps)
    return network.weights


@kernel
def _take_steps(
    network: Network, work: Optimiser, syllabus: Syllabus, rates: np.ndarray, stream: np.ndarray
) -> None:
    for rate in rates:
        for row in range(BATCH):
            lesson = below(stream, len(syllabus.gaps))
            store(work.features, row * N_FEATURES, load(syllabus.features, lesson * N_FEATURES, N_FEATURES))
            work.gaps[row] = syllabus.gaps[lesson]
            work.ages[row] = syllabus.ages[lesson]
        take_step(network, work, rate)
