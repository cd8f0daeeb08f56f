"""The candidates for eviction and their features: what an agent in `CacheEviction-v0` is shown.

The environment and the replay of a trained model both use it, so they see the same rows.
"""

from typing import NamedTuple

import numpy as np

from cache_gym.core.compiled import Index, inlined, subroutine
from cache_gym.core.draws import below, new_stream
from cache_gym.core.features import FEATURE_NAMES, N_FEATURES, Past, as_time, describe
from cache_gym.core.intrinsics import prefetch
from cache_gym.core.simd import load, store

CANDIDATE_FEATURES = ("age", "log_age", "until_gap", "until_burst_gap", *FEATURE_NAMES)
N_COLUMNS = len(CANDIDATE_FEATURES)
_N_AGES = N_COLUMNS - N_FEATURES

STREAM = 0xCA4D


class Roster(NamedTuple):
    """What is known about the cached files.

    :param features: for each slot, and last for the missed file, those of the last request.
    :param times: the time of that request.
    :param gaps: that request's gap, and its file's last gap between bursts.
    :param order: the slots, shuffled. The first ones are the candidates.
    """

    past: Past
    features: np.ndarray
    times: np.ndarray
    gaps: np.ndarray
    order: np.ndarray
    stream: np.ndarray

    @classmethod
    def empty(cls, n_files: int, capacity: int, seed: int | None) -> "Roster":
        """Before the first request."""
        return cls(
            past=Past.empty(n_files, capacity),
            features=np.zeros((capacity + 1, N_FEATURES), np.float32),
            times=np.zeros(capacity + 1, np.int64),
            gaps=np.zeros((capacity + 1, 2), np.float32),
            order=np.arange(capacity, dtype=np.uint32),
            stream=new_stream(seed, STREAM),
        )


@inlined
def missed_row(roster: Roster) -> Index:
    """Where the missed file is described."""
    return np.uint32(len(roster.order))


@inlined
def note_request(roster: Roster, file: Index, row: Index) -> None:
    """Describe a request in its slot's row, or in the missed file's."""
    describe(roster.past, file, roster.features[row])
    record = roster.past.files[file]
    roster.times[row] = record.last
    roster.gaps[row, 0] = record.gap
    roster.gaps[row, 1] = record.burst_gap


@inlined
def note_insert(roster: Roster, slot: Index) -> None:
    """The missed file has taken a slot."""
    missed = missed_row(roster)
    store(roster.features, slot * N_FEATURES, load(roster.features, missed * N_FEATURES, N_FEATURES))
    roster.times[slot] = roster.times[missed]
    roster.gaps[slot, 0] = roster.gaps[missed, 0]
    roster.gaps[slot, 1] = roster.gaps[missed, 1]


@inlined
def row_of(roster: Roster, candidate: int) -> Index:
    """A candidate's row in the roster. Candidate 0 is the missed file, and any other's row is its slot."""
    return roster.order[candidate - 1] if candidate else missed_row(roster)


@subroutine
def draw_candidates(roster: Roster, out: np.ndarray) -> int:
    """Sample slots of a full cache without repeats, and write a row of `out` for each candidate.

    Returns the number of candidates. Any further rows are left as they are.
    """
    order = roster.order
    count = min(len(out), len(order) + 1)
    for i in range(count - 1 if count <= len(order) else 0):
        other = i + below(roster.stream, len(order) - i)
        order[i], order[other] = order[other], order[i]
        prefetch(roster.times, order[i])
    now = roster.times[missed_row(roster)]
    per_unit = roster.past.context[0].per_unit
    for candidate in range(count):
        row = row_of(roster, candidate)
        age = np.float32(now - roster.times[row])
        shown = out[candidate]
        # The first column rises strictly with the age, as an approximate logarithm might not.
        shown[0] = 0
        shown[1] = age
        shown[2] = max(np.float32(0), roster.gaps[row, 0] - age)
        shown[3] = max(np.float32(0), roster.gaps[row, 1] - age)
        store(shown, 0, as_time(load(shown, 0, _N_AGES), per_unit))
        shown[0] = float(age) / (float(age) + 16 / float(per_unit))
        store(shown, _N_AGES, load(roster.features, row * N_FEATURES, N_FEATURES))
    return count
