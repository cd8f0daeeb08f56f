"""`BandRanking`: the swaps of `Ranking`, at a fraction of its cost where counts fade quickly.

In units of η a score is γ + count · fade, and falls towards γ as `fade` does. Nearly every request then changes the
cache, and scores cross all the time, which is the worst case for a tournament. So only the files in a band round the
threshold are followed, by a scan of their rounded scores. Exact scores decide what that cannot tell apart.

A file that could be cached before its next request is in one of four pools: cached or not, and near or far. Until the
next review, a far cached file stays above `high` and a far uncached one below `low`. Reviews come every `period` slots,
and when the threshold leaves the band. The pools of uncached files hold minus the score, so each pool's lowest matters.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cache_gym.core.jit import simd
from cache_gym.core.jit.compiled import Index, inlined, kernel, subroutine
from cache_gym.core.jit.intrinsics import highest_bit, look_ahead
from cache_gym.core.ranking.kernel import OUTSIDE, STATE, count_slot
from cache_gym.core.ranking.top import top_files
from cache_gym.core.ranking.tournament import NOBODY, at_exponent, compare
from cache_gym.core.structures.slots import SlotLog

CACHED_NEAR, CACHED_FAR, UNCACHED_NEAR, UNCACHED_FAR = range(4)
_LANES = 16
_NOWHERE = 0  # no pool starts there
_ROUNDING = 2e-6  # more than a rounded score's relative error
_LEAST_FADE = 2.0**-30
_NEGLIGIBLE = 2.0**-60  # keeps clear of subnormal numbers, which are very slow
_NARROWEST = 1e-4
_LONGEST_HALF_LIFE = 20  # capacities. Beyond that, swaps are so rare that a tournament costs less

_FILE = np.dtype(
    [("count", "f8"), ("noise", "f8"), ("exponent", "i8"), ("place", "i4"), ("position", "u4")], align=True
)
_BAND = np.dtype([(name, "f8") for name in ("fade", "last_fade", "period_fade", "low", "high", "width")])


class _Pools(NamedTuple):
    """Pool p has the positions from `starts[p]` to `stops[p]`, and then `_LANES` of count 0 and infinite noise.

    `files[numbers[i]].position` is i. A file's `place` is its slot, or `OUTSIDE`.
    """

    states: np.ndarray
    band: np.ndarray
    files: np.ndarray
    starts: np.ndarray
    stops: np.ndarray
    numbers: np.ndarray
    counts: np.ndarray
    noises: np.ndarray


def _period(capacity: int) -> int:
    """A review costs O(C), and a scan O(period)."""
    return max(24, round(2 * math.sqrt(capacity)))


class BandRanking:
    """Takes the first arguments of `Ranking`. It needs noises that differ, and gains with one request a step."""

    def __init__(self, noise: np.ndarray, capacity: int, rate: float, discount: float) -> None:
        shifted = noise - noise.min()
        self.initial = top_files(shifted, capacity)
        rooms = np.array([0, capacity, capacity, len(noise), len(noise)]) // _LANES * _LANES + 3 * _LANES
        *starts, room = rooms.cumsum()
        self._pools = pools = _Pools(
            states=np.zeros(1, STATE),
            band=np.zeros(1, _BAND),
            files=np.zeros(len(noise), _FILE),
            starts=np.array(starts),
            stops=np.array(starts),
            numbers=np.zeros(room, np.uint32),
            counts=simd.aligned(room),
            noises=simd.aligned(room),
        )
        pools.states[["discount", "rate", "scale"]] = discount, rate, 1.0
        pools.states["cut_noise"] = shifted[self.initial].min()
        pools.band[["fade", "last_fade", "period_fade", "width"]] = (
            1.0,
            1.0,
            discount ** _period(capacity),
            0.01,
        )
        pools.files["noise"] = shifted
        pools.files["place"] = OUTSIDE
        pools.stops[CACHED_FAR] += capacity
        positions = np.arange(pools.starts[CACHED_FAR], pools.stops[CACHED_FAR])
        pools.files["place"][self.initial] = np.arange(capacity)
        pools.files["position"][self.initial] = positions
        pools.numbers[positions] = self.initial
        pools.noises[positions] = shifted[self.initial]
        for stop in pools.stops:
            pools.noises[stop : stop + _LANES] = np.inf

    @staticmethod
    def suits(n_files: int, capacity: int, rate: float, discount: float) -> bool:
        """Whether its rounded scores stay in range, and it is the faster."""
        in_range = 1e-6 <= rate <= 1e12 and discount ** _period(capacity) >= _LEAST_FADE
        return in_range and capacity < n_files and discount <= 0.5 ** (1 / (_LONGEST_HALF_LIFE * capacity))

    def advance(self, requests: np.ndarray, ends: np.ndarray) -> SlotLog:
        """Serve steps that end at `ends`."""
        log = SlotLog.blank(2 * len(requests) + len(self.initial), np.empty(len(ends), np.int64))
        done = _rank_steps(self._pools, requests, ends, log, len(self.initial), 0)
        while done < len(ends):
            log = log.doubled()
            done = _rank_steps(self._pools, requests, ends, log, len(self.initial), done)
        return log


@inlined
def _append(pools: _Pools, pool: Index, number: Index, count: float, noise: float) -> None:
    position = np.uint64(pools.stops[pool])
    pools.stops[pool] += 1
    pools.numbers[position] = number
    pools.counts[position] = count
    pools.noises[position] = noise
    pools.noises[position + np.uint64(_LANES)] = np.inf
    pools.files[number].position = position


@inlined
def _remove(pools: _Pools, pool: Index, position: Index) -> None:
    """The pool's last file takes the place."""
    pools.stops[pool] -= 1
    last = np.uint64(pools.stops[pool])
    leaving = pools.numbers[position]
    pools.files[pools.numbers[last]].position = position
    pools.files[leaving].position = _NOWHERE
    pools.numbers[position] = pools.numbers[last]
    pools.counts[position] = pools.counts[last]
    pools.noises[position] = pools.noises[last]
    pools.counts[last] = 0
    pools.noises[last] = np.inf


@inlined
def _sort_in(pools: _Pools, number: Index) -> None:
    """Put a file whose count or place has changed in its pool."""
    state = pools.states[0]
    band = pools.band[0]
    file = pools.files[number]
    if file.position != _NOWHERE:
        pool = 0
        for later in range(1, 4):
            pool += file.position >= pools.starts[later]
        _remove(pools, np.uint32(pool), file.position)
    count = at_exponent(file.count, file.exponent, state.exponent) / (state.weight * band.fade)
    count = count if count > _NEGLIGIBLE else 0.0
    if file.place != OUTSIDE:
        is_near = file.noise + count * band.last_fade <= band.high
        _append(pools, np.uint32(CACHED_FAR - is_near), number, count, file.noise)
    else:
        is_near = file.noise + count * band.fade >= band.low
        _append(pools, np.uint32(UNCACHED_FAR - is_near), number, -count, -file.noise)


@inlined
def _scores(pools: _Pools, position: int, fade: float) -> simd.Vector:
    return simd.multiply_add(
        simd.load(pools.counts, position, _LANES), fade, simd.load(pools.noises, position, _LANES)
    )


@inlined
def _lowest_score(pools: _Pools, pool: int) -> float:
    lowest = simd.zeros(_LANES) + np.inf
    for position in range(pools.starts[pool], pools.stops[pool], _LANES):
        scores = _scores(pools, position, pools.band[0].fade)
        lowest = simd.where_above(scores, lowest, lowest, scores)
    return np.float64(simd.lowest_lane(lowest))


@inlined
def _lowest_file(pools: _Pools, pool: int, score: float) -> Index:
    """The file with that lowest score: the exact one, among those that it could be."""
    found: Index = NOBODY
    for position in range(pools.starts[pool], pools.stops[pool], _LANES):
        lanes = simd.lanes_at_most(
            _scores(pools, position, pools.band[0].fade), score + abs(score) * _ROUNDING
        )
        while lanes:
            lane = highest_bit(lanes)
            lanes ^= 1 << lane
            number = np.int64(pools.numbers[np.uint64(position + lane)])
            if found == NOBODY or _ranks_above(pools, number, found) == (pool == UNCACHED_NEAR):
                found = number
    return np.uint32(found)


@subroutine
def _ranks_above(pools: _Pools, one: Index, other: Index) -> bool:
    gap = compare(pools.states[0], pools.files[one], pools.files[other])[0]
    return gap > 0 or (gap == 0 and one < other)


@subroutine
def _move(pools: _Pools, source: int, target: int, fade: float, limit: float, if_above: bool) -> None:
    """Move the files whose scores at `fade` are above `limit`, or else the others. A target of `NOBODY` drops them."""
    size = pools.stops[source] - pools.starts[source]
    for offset in range((size - 1) // _LANES * _LANES, -1, -_LANES):
        position = pools.starts[source] + offset
        lanes = simd.lanes_at_most(_scores(pools, position, fade), limit)
        if if_above:
            lanes ^= (1 << min(_LANES, size - offset)) - 1
        while lanes:
            lane = highest_bit(lanes)
            lanes ^= 1 << lane
            at = np.uint64(position + lane)
            number = pools.numbers[at]
            count = pools.counts[at]
            noise = pools.noises[at]
            _remove(pools, np.uint32(source), at)
            if target != NOBODY:
                _append(pools, np.uint32(target), number, count, noise)


@subroutine
def _review(pools: _Pools, widening: float) -> None:
    """Set the band round the threshold, and sort the files anew."""
    band = pools.band[0]
    if band.fade < _LEAST_FADE:
        for pool in range(4):
            for position in range(pools.starts[pool], pools.stops[pool]):
                count = pools.counts[position] * band.fade
                pools.counts[position] = count if abs(count) > _NEGLIGIBLE else 0.0
        band.fade = 1.0
    threshold = min(_lowest_score(pools, CACHED_NEAR), _lowest_score(pools, CACHED_FAR))
    band.width = min(max(band.width * widening, _NARROWEST), 1 / _NARROWEST)
    band.low = threshold / (1 + band.width)
    band.high = threshold * (1 + band.width)
    band.last_fade = band.fade * band.period_fade
    _move(pools, CACHED_NEAR, CACHED_FAR, band.last_fade, band.high, True)
    _move(pools, CACHED_FAR, CACHED_NEAR, band.last_fade, band.high, False)
    _move(pools, UNCACHED_NEAR, UNCACHED_FAR, band.fade, -band.low, True)
    # C files have a noise of at least `cut_noise`, so a score below that cannot be cached.
    _move(pools, UNCACHED_FAR, NOBODY, band.fade, -pools.states[0].cut_noise * (1 - _ROUNDING), True)
    _move(pools, UNCACHED_FAR, UNCACHED_NEAR, band.fade, -band.low, False)


@inlined
def _swap(pools: _Pools, log: SlotLog, written: int) -> int:
    """While the best uncached file is above the lowest cached one, swap them. Returns the log's length."""
    band = pools.band[0]
    while True:
        threshold = _lowest_score(pools, CACHED_NEAR)
        if not band.low * (1 + _ROUNDING) < threshold < band.high * (1 - _ROUNDING):
            _review(pools, 1.5)
            continue
        highest = -_lowest_score(pools, UNCACHED_NEAR)
        if highest < threshold * (1 - _ROUNDING):
            return written
        best = _lowest_file(pools, UNCACHED_NEAR, -highest)
        lowest = _lowest_file(pools, CACHED_NEAR, threshold)
        if compare(pools.states[0], pools.files[best], pools.files[lowest])[0] <= 0:
            return written
        log.slots[np.uint64(written)] = pools.files[best].place = pools.files[lowest].place
        log.files[np.uint64(written)] = best
        written += 1
        pools.files[lowest].place = OUTSIDE
        _sort_in(pools, best)
        _sort_in(pools, lowest)


@kernel
def _rank_steps(
    pools: _Pools, requests: np.ndarray, ends: np.ndarray, log: SlotLog, capacity: int, first: int
) -> int:
    """Serve steps from `first` while the log has room for C more swaps. Returns the next step."""
    state: Any = pools.states[0]
    band = pools.band[0]
    start = ends[first - 1] if first else 0
    written = log.stops[first - 1] if first else 0
    for step in range(first, len(ends)):
        if written + capacity > len(log.slots):
            return step
        for i in range(start, ends[step]):
            look_ahead(pools.files, requests, i)
            number = np.uint32(requests[i])
            count_slot(state, pools.files[number])
            state.weight = state.rate * state.scale
            band.fade *= state.discount
            if band.fade < band.last_fade:
                _review(pools, 0.9)
            _sort_in(pools, number)
        written = _swap(pools, log, written)
        log.stops[step] = written
        start = ends[step]
    return len(ends)
