"""What `learned-decay` records of its learning, for the picture in a report. It changes no decision."""

import math

import numpy as np

from agents.decay.learning import BATCH, Optimiser, batch_loss
from agents.decay.lessons import RING_SIZE, draw_lessons
from agents.decay.network import N_BINS, N_OUTPUTS
from agents.decay.rules import fill_batch, write_hazards
from agents.decay.state import DecayState
from agents.decay.worth import EDGES
from cache_gym.core.features.requests import TIME_OCTAVES, Column
from cache_gym.core.jit.compiled import kernel
from cache_gym.core.jit.draws import new_stream
from cache_gym.core.jit.simd import load, store
from cache_gym.policy.history import Timeline

_MARKS = 40
_EARLY_MARK = 1  # a twentieth of the run
_BATCHES = 8
_LATEST = 1024  # lessons that the curves are averaged over
_LEAST_OF_A_KIND = 5


def _kinds(features: np.ndarray) -> dict[str, np.ndarray]:
    """Which requests are of each kind."""
    new = features[:, Column.IS_NEW] > 0
    second = features[:, Column.IS_SECOND] > 0
    soon = features[:, Column.GAP] < math.log2(1 + 16) / TIME_OCTAVES  # C is 16 units
    later = ~new & ~second
    return {
        "first request": new,
        "second request": second,
        "later, gap below C": later & soon,
        "later, gap above C": later & ~soon,
    }


class LearningRecord:
    """The loss at evenly spaced `marks`, and the curves of reuse early in the run and at the last mark so far."""

    def __init__(self, horizon: int) -> None:
        self.marks = np.unique(np.ceil(np.linspace(0, horizon, _MARKS + 1)[1:])).astype(np.int64)
        self._losses: list[tuple[int, float, float]] = []
        self._early: Timeline | None = None

    def note(self, state: DecayState) -> None:
        """Take stock, at or just after a mark."""
        time = int(state.past.context["time"][0])
        draws = new_stream(time, purpose=0xD1A)
        self._losses.append((time, *_mean_losses(state, Optimiser.new(), draws, np.zeros(BATCH, np.int64))))
        if self._early is None and len(self._losses) > _EARLY_MARK:
            self._early = _reuse_curves(state)

    def report(self, state: DecayState) -> dict[str, Timeline]:
        """`loss` over time; `reuse_early` and `reuse_late`, whose `requests` are ages."""
        if self._early is None:
            return {}
        times, learned, prior = np.array(self._losses).T
        loss = Timeline(times.astype(np.int64), {"learned": learned, "at the start": prior})
        return {"loss": loss, "reuse_early": self._early, "reuse_late": _reuse_curves(state)}


def _reuse_curves(state: DecayState) -> Timeline:
    """For each kind of request among the latest, the mean predicted chance of reuse by each age."""
    added = int(state.lessons.added[0])
    features = state.lessons.features[np.arange(max(0, added - _LATEST), added) % RING_SIZE]
    hazards = np.empty((len(features), N_OUTPUTS), np.float32)
    _write_all_hazards(state, features, hazards)
    reuse = 1 - np.cumprod(1 - hazards[:, :N_BINS].astype(np.float64), axis=1)
    series = {
        kind: reuse[rows].mean(axis=0)
        for kind, rows in _kinds(features).items()
        if rows.sum() >= _LEAST_OF_A_KIND
    }
    return Timeline(EDGES[1:] / state.past.context["per_unit"][0], series)


@kernel
def _write_all_hazards(state: DecayState, features: np.ndarray, hazards: np.ndarray) -> None:
    for row in range(len(features)):
        write_hazards(state, features[row])
        store(hazards, row * N_OUTPUTS, load(state.scratch.hazards, 0, N_OUTPUTS))


@kernel
def _mean_losses(
    state: DecayState, work: Optimiser, stream: np.ndarray, places: np.ndarray
) -> tuple[float, float]:
    """The log loss of a stored lesson, under the present weights and under the first."""
    learned = prior = 0.0
    for _ in range(_BATCHES):
        draw_lessons(state.lessons, stream, places)
        fill_batch(state, places, state.past.context[0].time - 1, work)
        learned += batch_loss(state.network, work) / _BATCHES
        prior += batch_loss(state.prior, work) / _BATCHES
    return learned, prior
