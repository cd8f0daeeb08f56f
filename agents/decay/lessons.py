"""The store of past requests that the network learns from. Its size does not grow with the trace.

Each request goes to one of several rings: half to the first, a quarter to the second, and so on. A full ring
overwrites its oldest lesson, so each ring reaches twice as far back as the one before, and the store thins with age.
"""

from typing import NamedTuple

import numpy as np

from cache_gym.core.features.requests import N_FEATURES
from cache_gym.core.jit.compiled import Index, inlined
from cache_gym.core.jit.draws import below
from cache_gym.core.jit.intrinsics import float_bits, preload
from cache_gym.core.jit.simd import aligned, load, store

N_RINGS = 12
RING_SIZE = 8192
_RECENT_SHARE = 0.4
_RECENT_OCTAVES = 6
_NO_FILE = 2**32 - 1
WAITING = np.float32(np.inf)

LESSON = np.dtype([("time", "i8"), ("gap", "f4"), ("file", "u4")])


class Lessons(NamedTuple):
    """Each lesson's features and record, whose `gap` is `WAITING` until its file is requested again.

    :param added: how many lessons each ring has ever been given.
    """

    features: np.ndarray
    records: np.ndarray
    added: np.ndarray

    @classmethod
    def empty(cls) -> "Lessons":
        """A store with no lessons."""
        size = N_RINGS * RING_SIZE
        return cls(aligned(size, N_FEATURES), np.zeros(size, LESSON), np.zeros(N_RINGS, np.int64))


@inlined
def note_reuse(lessons: Lessons, place: int, file: Index, time: int) -> None:
    """Complete the lesson of a file's last request, which was put at `place`, if it is still there."""
    record = lessons.records[np.uint64(place)]
    if record.file == file and record.gap == WAITING:
        record.gap = time - record.time


@inlined
def disown_lesson(lessons: Lessons, place: int, file: Index) -> None:
    """A forgotten file's last lesson goes on waiting, whichever file takes its number."""
    if lessons.records[np.uint64(place)].file == file:
        lessons.records[np.uint64(place)].file = _NO_FILE


@inlined
def add_lesson(lessons: Lessons, features: np.ndarray, file: Index, time: int, stream: np.ndarray) -> int:
    """Keep a request, and return its place."""
    # The ring is the number of leading zeros in a draw.
    draw = below(stream, 1 << (N_RINGS - 1))
    ring = N_RINGS - 1 - ((float_bits(draw + 0.5) >> 52) - 1022)
    place = ring * RING_SIZE + lessons.added[ring] % RING_SIZE
    lessons.added[ring] += 1
    store(lessons.features, place * N_FEATURES, load(features, 0, N_FEATURES))
    record = lessons.records[place]
    record.time = time
    record.gap = WAITING
    record.file = file
    return place


@inlined
def draw_lessons(lessons: Lessons, stream: np.ndarray, places: np.ndarray) -> None:
    """Fill `places` with those of random lessons: any in the store alike, or late ones, log-uniformly in age."""
    stored = 0
    for ring in range(N_RINGS):
        stored += min(lessons.added[ring], RING_SIZE)
    newest = lessons.added[0] - 1
    for i in range(len(places)):
        if i < _RECENT_SHARE * len(places) and newest >= 0:
            reach = min(newest + 1, RING_SIZE) >> below(stream, _RECENT_OCTAVES)
            places[i] = (newest - below(stream, max(1, reach))) % RING_SIZE
        else:
            position = below(stream, stored)
            ring = 0
            while position >= min(lessons.added[ring], RING_SIZE):
                position -= min(lessons.added[ring], RING_SIZE)
                ring += 1
            places[i] = ring * RING_SIZE + position
        preload(lessons.records, places[i])
