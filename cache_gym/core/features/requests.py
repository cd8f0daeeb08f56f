"""What is known about a request when it is made. `CacheEviction-v0` and `learned-decay` both see this.

Saved models and priors depend on the exact definitions. Nothing here depends on file numbers, the size of the
catalogue or the length of the trace.

Times are measured in units of max(C/16, 2.5) requests, and shown as log₂(1 + time) / 12, which is 1 at 256·C. Counts
are shown as log₂(1 + count) / 8. Both are cut off at 2. A gap that a file has not had yet is 0. A burst is a file's
run of requests whose gaps are all below C/2. A request repeats the sequence if its gap equals the last request's to
within 3%, as in a loop or a run of blocks. `docs/reference/environments.md` lists the columns.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cache_gym.core.jit.compiled import Index, inlined, positions_of, subroutine
from cache_gym.core.jit.simd import Vector, clip, exp2, load, log2, multiply_add, store, where_above

HALF_LIVES = (0.25, 1.0, 4.0, 16.0, 64.0, 256.0, math.inf)  # in capacities
TIME_OCTAVES = 12
LIMIT = 2.0

_COUNT_NAMES = (
    *(f"count_{life:g}C" for life in HALF_LIVES[:-1]),
    "count",
    "bursts",
    "requests_in_burst",
    "requests_in_last_burst",
    "new_run",
    "old_run",
    "sequence_run",
    "previous_count",
    "sequence_run_before",
    "new_run_at_birth",
)
_TIME_NAMES = (
    "gap",
    "gap_2",
    "gap_3",
    "gap_between_bursts",
    "burst_age",
    "lifetime",
    "mean_gap",
    "time",
    "time_a_request",
    "gap_change",
    "previous_gap",
    "gap_less_previous",
    "burst_gap_change",
    "new_run_time",
    "last_old_gap",
    "time_since_burst_before",
)
_PLAIN_NAMES = (
    "is_new",
    "is_second",
    "is_third",
    "previous_is_new",
    "new_share_8",
    "new_share_64",
    "new_share_1024",
    "mean_gap_8",
    "mean_gap_64",
    "mean_gap_1024",
    "sequence_share_8",
    "sequence_share_64",
    "typical_gap",
    "gap_spread",
    "next_was_new",
    "next_gap",
)
FEATURE_NAMES = (*_COUNT_NAMES, *_TIME_NAMES, *_PLAIN_NAMES)
N_FEATURES = len(FEATURE_NAMES)
Column = positions_of(FEATURE_NAMES)

Single = Any  # a float32, which kernels keep from widening

_GROUP = 16  # each of the three kinds of column fills one vector
_N_COUNTS = 8  # the counts at `HALF_LIVES`, and the bursts
_N_MEANS = 8

FILE = np.dtype(
    [
        ("counts", "f4", _N_COUNTS),
        ("last", "i8"),
        *(
            (name, "f4")
            for name in ("gap", "gap_2", "lifetime", "burst_gap", "burst_age", "in_burst", "in_last_burst")
        ),
        *(
            (name, "f4")
            for name in (
                "typical_gap",
                "gap_spread",
                "sequence_run",
                "new_run_at_birth",
                "next_was_new",
                "next_gap",
            )
        ),
        ("lesson", "i4"),  # for a learner to note where it keeps the last request
    ]
)
CONTEXT = np.dtype(
    [
        ("time", "i8"),
        ("previous_file", "i8"),
        *(
            (name, "f4")
            for name in ("per_unit", "burst_limit", "previous_gap", "previous_count", "last_old_gap")
        ),
        *((name, "f4") for name in ("new_run", "old_run", "sequence_run")),
        ("means", "f4", _N_MEANS),
        ("fading", "f4", _N_COUNTS),
    ]
)
_UNSEEN = np.zeros(1, FILE)
_FILE_SPAN = 6  # of a file's own running means, in its requests
_TINY = 1e-9  # means stay clear of subnormal numbers, which are very slow
_SPANS = np.array([8, 64, 1024, 8, 64, 1024, 8, 64], np.float32)


def time_unit(capacity: float) -> float:
    """The requests in one unit of time. In a tiny cache, the shortest ages still differ by whole requests."""
    return max(capacity / 16, 2.5)


class Past(NamedTuple):
    """What is remembered of each file, and of the latest requests."""

    files: np.ndarray
    context: np.ndarray

    @classmethod
    def empty(cls, n_files: int, capacity: float) -> "Past":
        """Before the first request."""
        past = cls(np.zeros(n_files, FILE), np.zeros(1, CONTEXT))
        past.restart(capacity)
        return past

    def restart(self, capacity: float) -> None:
        """Set up the context. The files must be blank."""
        scale = 16 * time_unit(capacity)
        self.context[:] = np.zeros(1, CONTEXT)
        self.context["per_unit"] = 1 / time_unit(capacity)
        self.context["burst_limit"] = scale / 2
        self.context["fading"] = -1 / (scale * np.array([*HALF_LIVES, math.inf]))


@inlined
def forget_file(past: Past, file: Index) -> None:
    """Make a file's next request its first."""
    past.files[file] = _UNSEEN[0]


@inlined
def _follow_sequence(context: Any, gap: Single) -> None:
    repeats = gap > 0 and abs(gap - context.previous_gap) <= 0.03 * gap
    context.sequence_run = context.sequence_run + 1 if repeats else 0
    context.new_run = context.new_run + 1 if gap == 0 else 0
    context.old_run = context.old_run + 1 if gap > 0 else 0


@inlined
def as_time(requests: Vector, per_unit: float) -> Vector:
    """Numbers of requests, as the features show a time."""
    return clip(log2(multiply_add(requests, per_unit, 1)) * (1 / TIME_OCTAVES), 0, LIMIT)


@inlined
def _write_counts(context: Any, file: Any, gap: Single, out: np.ndarray) -> None:
    """Count the request, and follow the file's bursts. The counts shown leave the request itself out."""
    counts = load(file.counts, 0, _N_COUNTS) * exp2(load(context.fading, 0, _N_COUNTS) * gap)
    store(out, 0, counts)
    bursts = file.counts[Column.BURSTS]
    store(file.counts, 0, counts + 1)
    if gap == 0:
        file.new_run_at_birth = context.new_run
    if gap == 0 or gap >= context.burst_limit:
        out[Column.TIME_SINCE_BURST_BEFORE] = gap + file.burst_age
        out[Column.BURST_GAP_CHANGE] = abs(gap - file.burst_gap)
        file.burst_gap = gap
        file.in_last_burst = file.in_burst
        file.in_burst = file.burst_age = 0
    else:
        out[Column.TIME_SINCE_BURST_BEFORE] = out[Column.BURST_GAP_CHANGE] = 0
        file.counts[Column.BURSTS] = bursts
        file.burst_age += gap
    file.in_burst += 1
    out[Column.REQUESTS_IN_BURST] = file.in_burst - 1
    out[Column.REQUESTS_IN_LAST_BURST] = file.in_last_burst
    out[Column.NEW_RUN] = context.new_run
    out[Column.OLD_RUN] = context.old_run
    out[Column.SEQUENCE_RUN] = context.sequence_run
    out[Column.PREVIOUS_COUNT] = context.previous_count
    out[Column.SEQUENCE_RUN_BEFORE] = file.sequence_run
    out[Column.NEW_RUN_AT_BIRTH] = file.new_run_at_birth


@inlined
def _write_times(context: Any, file: Any, gap: Single, earlier: Single, out: np.ndarray) -> None:
    file.lifetime += gap
    out[Column.GAP] = gap
    out[Column.GAP_2] = file.gap
    out[Column.GAP_3] = file.gap_2
    out[Column.GAP_BETWEEN_BURSTS] = file.burst_gap
    out[Column.BURST_AGE] = file.burst_age
    out[Column.LIFETIME] = file.lifetime
    out[Column.MEAN_GAP] = file.lifetime / max(earlier, np.float32(1))
    out[Column.TIME] = context.time
    out[Column.TIME_A_REQUEST] = np.float32(context.time) / (earlier + np.float32(1))
    out[Column.GAP_CHANGE] = abs(gap - file.gap)
    out[Column.PREVIOUS_GAP] = context.previous_gap
    out[Column.GAP_LESS_PREVIOUS] = abs(gap - context.previous_gap)
    out[Column.NEW_RUN_TIME] = context.new_run
    out[Column.LAST_OLD_GAP] = context.last_old_gap


@inlined
def _write_means(context: Any, file: Any, earlier: Single, out: np.ndarray) -> None:
    """The flags, and the running means over the latest requests and over the file's own. `out` has the gap."""
    shown_gap = out[Column.GAP]
    out[Column.IS_NEW] = earlier == 0
    out[Column.IS_SECOND] = earlier == 1
    out[Column.IS_THIRD] = earlier == 2
    out[Column.PREVIOUS_IS_NEW] = context.previous_gap == 0
    out[Column.NEW_SHARE_8] = out[Column.NEW_SHARE_64] = out[Column.NEW_SHARE_1024] = earlier == 0
    out[Column.MEAN_GAP_8] = out[Column.MEAN_GAP_64] = out[Column.MEAN_GAP_1024] = shown_gap
    out[Column.SEQUENCE_SHARE_8] = out[Column.SEQUENCE_SHARE_64] = context.sequence_run > 0
    means = load(context.means, 0, _N_MEANS)
    spans = clip(load(_SPANS, 0, _N_MEANS), 0, context.time + 1)
    means = means + (load(out, Column.NEW_SHARE_8, _N_MEANS) - means) / spans
    means = where_above(means, _TINY, means, 0)
    store(context.means, 0, means)
    store(out, Column.NEW_SHARE_8, means)
    if earlier > 0:
        pace = np.float32(1) / min(earlier, np.float32(_FILE_SPAN))
        surprise = abs(shown_gap - file.typical_gap) if earlier > 1 else np.float32(0)
        file.gap_spread += pace * (max(surprise, np.float32(_TINY)) - file.gap_spread)
        file.typical_gap += pace * (shown_gap - file.typical_gap)
    out[Column.TYPICAL_GAP] = file.typical_gap
    out[Column.GAP_SPREAD] = file.gap_spread
    out[Column.NEXT_WAS_NEW] = file.next_was_new
    out[Column.NEXT_GAP] = file.next_gap


@subroutine
def describe(past: Past, number: Index, out: np.ndarray) -> None:
    """Take note of a request, and write its features to `out`."""
    context = past.context[0]
    file = past.files[number]
    earlier = file.counts[Column.COUNT]
    gap = np.float32(context.time - file.last if earlier > 0 else 0)
    _follow_sequence(context, gap)
    _write_counts(context, file, gap, out)
    _write_times(context, file, gap, earlier, out)
    store(out, 0, clip(log2(load(out, 0, _GROUP) + 1) * (1 / 8), 0, LIMIT))
    store(out, _GROUP, as_time(load(out, _GROUP, _GROUP), context.per_unit))
    _write_means(context, file, earlier, out)

    if context.time > 0:
        previous = past.files[np.uint64(context.previous_file)]
        previous.next_was_new = gap == 0
        previous.next_gap = out[Column.GAP]
    file.gap_2 = file.gap
    file.gap = gap
    file.last = context.time
    file.sequence_run = context.sequence_run
    context.last_old_gap = gap if gap > 0 else context.last_old_gap
    context.previous_gap = gap
    context.previous_count = earlier
    context.previous_file = number
    context.time += 1
