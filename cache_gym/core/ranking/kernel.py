"""The kernel behind `Ranking`.

With c = dᵗ·u, the order of c + η·γ is that of u + λ·γ, where the weight λ is η/dᵗ. A request changes one
u, and λ moves one way. One kinetic tournament finds the lowest cached file, another its highest candidate.

While d ≤ 1 no score falls (the noise is shifted to be non-negative), so neither does the `threshold`,
the lowest cached score. Most uncached files then stay out of the candidates' tree:

- a candidate could pass today's threshold before λ reaches `reach`;
- a deferred file could not, and is looked at again when λ gets there;
- a file whose score is below the C-th highest noise term can never pass, and is forgotten until its
  next request.

With d > 1 scores do fall, and every uncached file is a candidate.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cache_gym.core.jit.compiled import Index, inlined, kernel, subroutine
from cache_gym.core.jit.intrinsics import look_ahead
from cache_gym.core.ranking.tournament import (
    BASE,
    FIXED,
    NOBODY,
    RISING,
    at_exponent,
    compare,
    log_weight,
    rebuild,
    repair,
    update,
)

_STRIDE = 1.5  # how far λ moves between two looks at the deferred files
OUTSIDE = -1  # a file's place is otherwise its slot, or C plus its leaf among the candidates

STATE = np.dtype(
    [
        (name, "f8")
        for name in (
            "discount",  # d
            "rate",  # η, or its factor of √t if `anytime`
            "wait",  # no swap is made for a slot up to this one
            "scale",  # 1/dᵗ
            "weight",  # λ
            "least_share",  # λ never falls below this share of its present value
            "reach",
            "threshold",
            "cut_noise",  # the C-th highest noise
        )
    ]
    + [
        (name, "i8")
        for name in (
            "anytime",
            "redraws",
            "prunes",
            "direction",
            "time",
            "exponent",
            "leaves",
            "used",
            "n_deferred",
        )
    ],
    align=True,
)


class Tables(NamedTuple):
    """The arrays of one ranking."""

    state: np.ndarray
    files: np.ndarray
    cached: np.ndarray
    candidates: np.ndarray
    deferred: np.ndarray
    queue: np.ndarray


@inlined
def count_slot(state: Any, file: Any) -> None:
    """Let a slot pass, in which `file` is requested."""
    gain = 1.0
    if state.discount != 1:
        gain += (1 - state.discount) * state.time
        state.scale *= 1 / state.discount
        while state.scale >= BASE or state.scale < 1 / BASE:
            change = 1 / BASE if state.scale >= BASE else BASE
            state.exponent += 1 if state.scale >= BASE else -1
            state.scale *= change
            state.weight *= change
            state.threshold *= change
            state.reach = 0.0
    state.time += 1
    gain *= state.scale
    if file.exponent == state.exponent:
        file.count += gain
    else:
        exponent = state.exponent if file.count == 0 else max(file.exponent, state.exponent)
        file.count = at_exponent(file.count, file.exponent, exponent) + at_exponent(
            gain, state.exponent, exponent
        )
        file.exponent = exponent


@inlined
def _score(state: Any, file: Any, weight: float) -> float:
    return at_exponent(file.count, file.exponent, state.exponent) + weight * file.noise


@inlined
def _can_return(state: Any, file: Any) -> bool:
    least = state.weight * state.least_share
    return at_exponent(file.count, file.exponent, state.exponent) >= least * (state.cut_noise - file.noise)


@inlined
def _is_candidate(state: Any, file: Any) -> bool:
    near = _score(state, file, max(state.reach, state.weight)) >= state.threshold
    return not state.prunes or (near and _can_return(state, file))


@inlined
def _defer(state: Any, files: np.ndarray, deferred: np.ndarray, number: int) -> None:
    if state.direction != FIXED:
        file = files[np.uint64(number)]
        deferred[np.uint64(state.n_deferred)] = number
        state.n_deferred += 1 - file.is_deferred
        file.is_deferred = 1


@subroutine
def _regroup(state: Any, tables: Tables, found: int) -> None:
    """Rebuild the candidates' tree from those of its files that still qualify and the first `found` queued."""
    files, candidates, queue = tables.files, tables.candidates, tables.queue
    for leaf in range(state.leaves, state.leaves + state.used):
        number = candidates[leaf].winner
        if number != NOBODY and _is_candidate(state, files[number]):
            queue[found] = number
            found += 1
        elif number != NOBODY:
            files[number].place = OUTSIDE
            _defer(state, files, tables.deferred, number)
    state.used = found
    state.leaves = 2 * found + 8 if state.prunes else found + 2
    for leaf in range(state.leaves):
        candidates[state.leaves + leaf].winner = queue[leaf] if leaf < found else NOBODY
    for leaf in range(found):
        files[queue[leaf]].place = len(tables.cached) // 2 + leaf
    rebuild(state, files, candidates, state.leaves, True)


@inlined
def _raise_threshold(state: Any, tables: Tables) -> None:
    lowest = tables.files[np.uint64(tables.cached[1].winner)]
    state.threshold = _score(state, lowest, state.weight) * (1 - 1e-12)


@subroutine
def _review_deferred(state: Any, tables: Tables) -> None:
    """Set the next `reach`, and sort deferred files and candidates anew."""
    _raise_threshold(state, tables)
    state.reach = state.weight * _STRIDE
    found = kept = 0
    for i in range(state.n_deferred):
        number = tables.deferred[i]
        look_ahead(tables.files, tables.deferred, i)
        file = tables.files[number]
        file.is_deferred = 0
        if file.place == OUTSIDE and _is_candidate(state, file):
            tables.queue[found] = number
            found += 1
        elif file.place == OUTSIDE and _can_return(state, file):
            file.is_deferred = 1
            tables.deferred[kept] = number
            kept += 1
    state.n_deferred = kept
    _regroup(state, tables, found)


@subroutine
def _enlist(state: Any, tables: Tables, number: int) -> None:
    """Make an outside file a candidate."""
    if state.used == state.leaves:
        _regroup(state, tables, 0)
    tables.files[number].place = len(tables.cached) // 2 + state.used
    tables.candidates[state.leaves + state.used].winner = number
    update(state, tables.files, tables.candidates, state.leaves + state.used, True)
    state.used += 1


@inlined
def _set_aside(state: Any, tables: Tables, number: int) -> None:
    """Place an outside file that does not belong in the cache at present."""
    if state.direction != FIXED and _is_candidate(state, tables.files[number]):
        _enlist(state, tables, number)
    else:
        _defer(state, tables.files, tables.deferred, number)


@subroutine
def _rebuild_both(state: Any, tables: Tables) -> None:
    rebuild(state, tables.files, tables.cached, len(tables.cached) // 2, False)
    rebuild(state, tables.files, tables.candidates, state.leaves, True)


@subroutine
def _start(state: Any, tables: Tables) -> None:
    found = 0
    if not state.prunes:
        for number in range(len(tables.files)):
            tables.queue[found] = number
            found += tables.files[number].place == OUTSIDE
    _regroup(state, tables, found)
    _rebuild_both(state, tables)


@inlined
def _move_weight(state: Any, tables: Tables) -> None:
    """Set λ for the next slot. If it turns round, the trees' expiries are void."""
    weight = state.rate * state.scale * (math.sqrt(state.time + 1) if state.anytime else 1.0)
    turned = weight < state.weight if state.direction == RISING else weight > state.weight
    state.weight = weight
    if turned and state.direction != FIXED:
        state.direction = RISING if state.prunes else -state.direction
        state.reach = 0.0
        _rebuild_both(state, tables)


@inlined
def _take_in(state: Any, tables: Tables, requests: np.ndarray, start: int, length: int, swaps: bool) -> int:
    """Bring both trees up to date after a step. Returns an outside file that may belong in the cache."""
    files, capacity = tables.files, len(tables.cached) // 2
    reviews = state.prunes and state.direction != FIXED and state.weight > state.reach
    challenger = NOBODY
    for i in range(length):
        number: Index = np.int64(np.uint32(requests[np.uint64(start + i)]))
        place = files[number].place
        if place >= capacity:
            update(state, files, tables.candidates, state.leaves + place - capacity, True)
        elif place != OUTSIDE:
            # A score that rose cannot become the lowest, and only puts off its next crossing.
            if not state.prunes or tables.cached[np.uint64((capacity + place) >> 1)].winner == number:
                update(state, files, tables.cached, capacity + place, False)
        elif reviews or not _is_candidate(state, files[number]):
            _defer(state, files, tables.deferred, number)
        elif swaps and i == length - 1:
            challenger = number  # most go straight into the cache, so spare them the candidates' tree
        else:
            _enlist(state, tables, number)
    if state.direction != FIXED:
        now = log_weight(state.weight, state.exponent, state.direction)
        if tables.cached[1].expiry <= now:
            repair(state, files, tables.cached, now, False, tables.queue)
        if reviews:
            _review_deferred(state, tables)
        elif tables.candidates[1].expiry <= now:
            repair(state, files, tables.candidates, now, True, tables.queue)
    return challenger


@inlined
def _swap(
    state: Any, tables: Tables, challenger: int, slots: np.ndarray, admitted: np.ndarray, written: int
) -> int:
    """While the best uncached file is above the lowest cached one, swap them. Returns the log's length."""
    files, capacity = tables.files, len(tables.cached) // 2
    while True:
        best = tables.candidates[1].winner
        lowest = tables.cached[1].winner
        if challenger != NOBODY:
            gap = 1.0 if best == NOBODY else compare(state, files[challenger], files[best])[0]
            best = challenger if gap > 0 or (gap == 0 and challenger < best) else best
        if best == NOBODY or compare(state, files[best], files[lowest])[0] <= 0:
            break
        slot, place = files[lowest].place, files[best].place
        slots[written], admitted[written] = slot, best
        written += 1
        files[best].place, files[lowest].place = slot, place
        tables.cached[capacity + slot].winner = best
        update(state, files, tables.cached, capacity + slot, False)
        if best == challenger:
            challenger = NOBODY
            _raise_threshold(state, tables)
            _set_aside(state, tables, lowest)
        else:
            tables.candidates[state.leaves + place - capacity].winner = lowest
            update(state, files, tables.candidates, state.leaves + place - capacity, True)
    if challenger != NOBODY:
        _set_aside(state, tables, challenger)
    return written


@inlined
def _step(
    state: Any,
    tables: Tables,
    requests: np.ndarray,
    start: int,
    length: int,
    slots: np.ndarray,
    admitted: np.ndarray,
    written: int,
) -> int:
    """Serve one step. Returns the log's length."""
    for i in range(length):
        look_ahead(tables.files, requests, start + i)
        count_slot(state, tables.files[np.uint32(requests[np.uint64(start + i)])])
    _move_weight(state, tables)
    if state.redraws:
        _rebuild_both(state, tables)
    swaps = state.time + 1 > state.wait
    challenger = _take_in(state, tables, requests, start, length, swaps)
    if swaps and (challenger != NOBODY or tables.candidates[1].winner != NOBODY):
        written = _swap(state, tables, challenger, slots, admitted, written)
    if state.prunes and (state.direction != FIXED or challenger != NOBODY):
        _raise_threshold(state, tables)
    return written


@kernel
def rank_steps(
    states: np.ndarray,
    files: np.ndarray,
    cached: np.ndarray,
    candidates: np.ndarray,
    deferred: np.ndarray,
    queue: np.ndarray,
    requests: np.ndarray,
    ends: np.ndarray,
    noises: np.ndarray,
    slots: np.ndarray,
    admitted: np.ndarray,
    stops: np.ndarray,
    first: int,
) -> int:
    """Serve steps from `first` while the log has room for C more swaps. Returns the next step."""
    state = states[0]
    tables = Tables(states, files, cached, candidates, deferred, queue)
    if state.leaves == 0:
        _start(state, tables)
    start, written = (ends[first - 1], stops[first - 1]) if first else (0, 0)
    for step in range(first, len(ends)):
        if written + len(cached) // 2 > len(slots):
            return step
        if len(noises):
            for number in range(len(files)):
                files[number].noise = noises[step, number]
        if ends[step] == start + 1:  # the same call, compiled without its loops
            written = _step(state, tables, requests, start, 1, slots, admitted, written)
        else:
            written = _step(state, tables, requests, start, ends[step] - start, slots, admitted, written)
        start, stops[step] = ends[step], written
    return len(ends)
