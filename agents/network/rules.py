"""The step of `learned-network`. A copy is worth its file's index times the share of requests that only it serves."""

from typing import NamedTuple

import numpy as np

from agents.decay.rules import GROUP, MARGIN, appraise, keep_lowest, write_worths
from agents.decay.rules import RULES as DECAY_RULES
from agents.decay.state import N_CANDIDATES, DecayState
from cache_gym.core.eviction import DECLINE, Cache, drop_file, load_file
from cache_gym.core.features.audience import HELD, Audience, note_speaker, sole_share
from cache_gym.core.jit.compiled import Index, inlined, kernel
from cache_gym.core.jit.intrinsics import look_ahead
from cache_gym.core.structures.links import Links, linked
from cache_gym.core.structures.slots import SlotLog
from cache_gym.network.problem import NetworkProblem
from cache_gym.network.slots import Placement, free_slot, place

_SHARE_LASTS = 1 / 8  # of the half-life of the users' activity
_SHARE = np.dtype([("share", "f8"), ("version", "i8"), ("time", "i8")])

_decay_found = inlined(DECAY_RULES.found)
_decay_admit = inlined(DECAY_RULES.admit)
_decay_insert = inlined(DECAY_RULES.insert)


class NetworkState(NamedTuple):
    """The caches, and the learner that they share.

    :param union: the learner's own cache, whose slots are its *rows*: every file that any cache holds, once.
    :param copies: for each row, the caches that hold its file.
    :param versions: for each row, how often those have changed.
    :param row_of: each slot's row.
    :param shares: for each slot, its sole share as of a time and a version.
    :param candidates: for each cache, its slots that were last weighed for eviction; `cursors` has the latest.
    :param rows: room for the rows of one cache's candidates.
    """

    union: Cache
    decay: DecayState
    placement: Placement
    audience: Audience
    copies: np.ndarray
    versions: np.ndarray
    row_of: np.ndarray
    shares: np.ndarray
    candidates: np.ndarray
    cursors: np.ndarray
    rows: np.ndarray

    @classmethod
    def start(cls, union: Cache, decay: DecayState, problem: NetworkProblem) -> "NetworkState":
        """Before the first request."""
        topology = problem.topology
        placement = Placement.empty(problem.n_files, problem.capacities)
        cursors = placement.firsts[:-1].astype(np.uint32)
        return cls(
            union=union,
            decay=decay,
            placement=placement,
            audience=Audience.empty(
                problem.n_files, topology, topology.n_caches, topology.scale(problem.capacities)
            ),
            copies=np.zeros(len(union.files), np.int64),
            versions=np.zeros(len(union.files), np.int64),
            row_of=np.zeros(len(union.files), np.uint32),
            shares=np.zeros(len(union.files), _SHARE),
            candidates=np.repeat(cursors[:, None], N_CANDIDATES, axis=1),
            cursors=cursors,
            rows=np.zeros(N_CANDIDATES, np.uint32),
        )


@inlined
def _share_of(state: NetworkState, cache: Index, slot: Index) -> float:
    """A copy's sole share. It is worked out again when its file's holders change, and now and then."""
    now = state.union.status[0].time
    known = state.shares[slot]
    lasts = min(now, state.audience.clock[0].half_life) * _SHARE_LASTS
    if known.version != state.versions[state.row_of[slot]] or now - known.time > lasts:
        known.share = sole_share(state.audience, cache, state.placement.contents[slot])
        known.version = state.versions[state.row_of[slot]]
        known.time = now
    return known.share


@inlined
def _lowest_copy(state: NetworkState, cache: Index, limit: float) -> tuple[int, float]:
    """The slot of a full cache that is worth least among its next candidates, as in `keep_lowest`."""
    placement = state.placement
    candidates = state.candidates[cache]
    worths = state.decay.scratch.worths
    cursor = np.int64(state.cursors[cache])
    for i in range(N_CANDIDATES):
        if i % GROUP:
            cursor = cursor + 1 if cursor + 1 < placement.firsts[cache + 1] else placement.firsts[cache]
            candidates[i] = cursor
        state.rows[i] = state.row_of[candidates[i]]
    state.cursors[cache] = cursor
    write_worths(state.decay, state.rows, state.union.status[0].time)
    for i in range(N_CANDIDATES):
        worths[i] *= _share_of(state, cache, candidates[i])
    return keep_lowest(candidates, worths, limit)


@inlined
def _load(state: NetworkState, cache: Index, slot: Index, file: Index, log: SlotLog, written: int) -> None:
    union, placement = state.union, state.placement
    if slot != free_slot(placement, cache):
        state.audience.marks[placement.contents[slot], cache] = 0
        state.copies[state.row_of[slot]] -= 1
        state.versions[state.row_of[slot]] += 1
        if state.copies[state.row_of[slot]] == 0:
            drop_file(union, state.row_of[slot], None)
    if union.slot_of[file] < 0:
        _decay_insert(union, state.decay, load_file(union, file, None))
    state.row_of[slot] = union.slot_of[file]
    state.copies[state.row_of[slot]] += 1
    state.versions[state.row_of[slot]] += 1
    state.shares[slot].version = 0
    state.audience.marks[file, cache] = HELD
    place(placement, cache, slot, file, log, written)


@inlined
def _best_load(state: NetworkState, caches: np.ndarray, file: Index, row: Index) -> tuple[int, int]:
    """Of the caches that lack a file, the one that gains most over its victim, and that slot; or `DECLINE`."""
    best_cache = best_slot = DECLINE
    best_gain = 0.0
    for cache in caches:
        if state.audience.marks[file, cache] == HELD:
            continue
        share = sole_share(state.audience, cache, file)
        if share == 0:
            continue
        appraise(state.decay, row)
        worth = state.decay.slots.indices[row, 0] * np.float32(share) / np.float32(MARGIN)
        slot, lost = free_slot(state.placement, cache), 0.0
        if slot < 0:
            slot, lost = _lowest_copy(state, cache, worth)
        if slot >= 0 and worth - lost >= best_gain:
            best_cache, best_slot, best_gain = cache, slot, worth - lost
    return best_cache, best_slot


@kernel
def play_steps(
    state: NetworkState, links: Links, users: np.ndarray, files: np.ndarray, ends: np.ndarray, log: SlotLog
) -> None:
    """Play the steps that end at the offsets `ends`. The log needs room for a write for each cache of each request."""
    union = state.union
    start = written = 0
    for step in range(len(ends)):
        for i in range(start, ends[step]):
            look_ahead(union.slot_of, files, i)
            look_ahead(state.decay.past.files, files, i)
            file = np.uint32(files[i])
            note_speaker(state.audience, users[i])
            if union.slot_of[file] >= 0:
                row = np.uint32(union.slot_of[file])
                _decay_found(union, state.decay, row)
            else:
                row = np.uint32(len(union.files))
                _decay_admit(union, state.decay, file)
            while True:
                cache, slot = _best_load(state, linked(links, users[i]), file, row)
                if cache == DECLINE:
                    break
                _load(state, cache, slot, file, log, written)
                written += 1
            union.status[0].time += 1
        log.stops[step] = written
        start = ends[step]
