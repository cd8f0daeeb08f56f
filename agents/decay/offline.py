"""Training a prior: the online learner's own loss and steps, on lessons from whole traces."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from agents.decay.learning import BATCH, Optimiser, batch_loss, take_step
from agents.decay.network import Network
from cache_gym.core.features.requests import N_FEATURES, Past, describe, time_unit
from cache_gym.core.jit.compiled import kernel
from cache_gym.core.jit.draws import below, new_stream
from cache_gym.core.jit.simd import load, store
from cache_gym.core.structures.next_use import next_uses
from cache_gym.traces.trace import Trace

_FIRST_RATE = 2e-3
_CHUNK = 2000  # steps between two reports of progress
_STEPS_A_LOSS = 8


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


class Fitting:
    """Fits weights to lessons. From the `state()` of an earlier one, it goes on exactly as that would have."""

    def __init__(self, weights: np.ndarray, seed: int, resumed: Mapping[str, np.ndarray]) -> None:
        self.network = Network.of(resumed.get("weights", weights))
        self._optimiser = Optimiser.new()
        self._stream = new_stream(seed, purpose=0x9107)
        if resumed:
            for name, array in self.state().items():
                array[:] = resumed[name]

    def state(self) -> dict[str, np.ndarray]:
        """The arrays that change, themselves."""
        running = {name: getattr(self._optimiser, name) for name in ("mean", "mean_square", "steps")}
        return {"weights": self.network.weights, "stream": self._stream} | running

    def fit(self, syllabus: Syllabus, steps: int) -> Iterator[tuple[int, float]]:
        """Take batches up to `steps` in all, at a rate that falls to 0. Yields the count and the latest log loss."""
        for done in range(int(self._optimiser.steps[0]), steps, _CHUNK):
            rates = _FIRST_RATE * (1 - np.arange(done, min(done + _CHUNK, steps)) / steps)
            loss = _take_steps(self.network, self._optimiser, syllabus, rates, self._stream)
            yield done + len(rates), loss


@kernel
def _take_steps(
    network: Network, work: Optimiser, syllabus: Syllabus, rates: np.ndarray, stream: np.ndarray
) -> float:
    """Returns the mean loss of some of the batches, each before it was learned from."""
    losses = 0.0
    scored = 0
    for step in range(len(rates)):
        for row in range(BATCH):
            lesson = below(stream, len(syllabus.gaps))
            store(work.features, row * N_FEATURES, load(syllabus.features, lesson * N_FEATURES, N_FEATURES))
            work.gaps[row] = syllabus.gaps[lesson]
            work.ages[row] = syllabus.ages[lesson]
        if step % _STEPS_A_LOSS == 0:
            losses += batch_loss(network, work)
            scored += 1
        take_step(network, work, rates[step])
    return losses / scored
