"""The state and the step of `CacheEviction-v0`, for any number of copies, in one compiled call."""

from typing import Any, NamedTuple

import numpy as np

from cache_gym.core.candidates import (
    STREAM,
    Roster,
    draw_candidates,
    note_insert,
    note_miss,
    note_request,
)
from cache_gym.core.compiled import inlined, kernel
from cache_gym.core.draws import new_stream
from cache_gym.core.eviction import ADMITTED, DECLINE, HIT, PAUSE, PAUSED, STATUS, Cache, Rules, driver_of
from cache_gym.core.features import CONTEXT, FILE, N_FEATURES, Past
from cache_gym.core.intrinsics import look_ahead
from cache_gym.core.next_use import next_uses
from cache_gym.core.occupied import FILLING, Occupied, note_emptied
from cache_gym.core.scale import capacity_in_files
from cache_gym.envs.eviction_episodes import Episode

TALLY = np.dtype(
    [(name, "i8") for name in ("length", "served", "hits", "fetches", "count", "answer", "chosen", "slots")]
)
"""`count` is the number of candidates, or 0 once the episode is over. `chosen` is the last victim's slot, or
`DECLINE`. `slots` is how many the cache has."""

SKIP = -1  # in place of an action, for a copy that is not to move
_BEGIN = -2


class _Game(NamedTuple):
    """The state that the rules are given."""

    roster: Roster
    tally: np.ndarray


def _found(cache: Cache, game: _Game, slot: int) -> None:
    note_request(game.roster, cache.files[slot], slot)


def _admit(cache: Cache, game: _Game, file: int) -> bool:
    note_miss(game.roster, cache, file)
    return True


def _victim(cache: Cache, game: _Game, file: int) -> int:
    """The agent's answer, once; and otherwise a pause to ask for one."""
    answer = game.tally[0].answer
    game.tally[0].answer = PAUSE
    return answer


def _insert(cache: Cache, game: _Game, slot: int) -> None:
    note_insert(game.roster, slot)


def _remove(cache: Cache, game: _Game, slot: int) -> None:
    note_emptied(game.roster.occupied, slot)


_handle = driver_of(Rules(found=_found, admit=_admit, victim=_victim, remove=_remove, insert=_insert)).handle


class Arrays(NamedTuple):
    """The arrays of a `Cache` and a `Roster`, with a first axis for the copies, each as large as any copy needs."""

    tally: np.ndarray
    requests: np.ndarray
    next_use: np.ndarray
    status: np.ndarray
    files: np.ndarray
    slot_of: np.ndarray
    slots: np.ndarray
    sizes: np.ndarray
    past_files: np.ndarray
    context: np.ndarray
    features: np.ndarray
    times: np.ndarray
    gaps: np.ndarray
    shown_sizes: np.ndarray
    order: np.ndarray
    position: np.ndarray
    filling: np.ndarray
    typical_size: np.ndarray
    stream: np.ndarray
    observations: np.ndarray


class EvictionGames:
    """`copies` independent games, each paused at a decision or over.

    :param rows: the most candidates.
    :param columns: the features of each.
    """

    def __init__(self, copies: int, rows: int, columns: int) -> None:
        def per_copy(dtype: Any, *shape: int) -> np.ndarray:
            return np.zeros((copies, *shape), dtype)

        self.arrays = Arrays(
            tally=per_copy(TALLY, 1),
            requests=per_copy(np.uint32, 0),
            next_use=per_copy(np.int32, 0),
            status=per_copy(STATUS, 1),
            files=per_copy(np.uint32, 0),
            slot_of=per_copy(np.int32, 0),
            slots=per_copy(np.uint32, 0),
            sizes=per_copy(np.int64, 0),
            past_files=per_copy(FILE, 0),
            context=per_copy(CONTEXT, 1),
            features=per_copy(np.float32, 0, N_FEATURES),
            times=per_copy(np.int64, 0),
            gaps=per_copy(np.float32, 0, 2),
            shown_sizes=per_copy(np.float32, 0),
            order=per_copy(np.uint32, 0),
            position=per_copy(np.uint32, 0),
            filling=per_copy(FILLING, 1),
            typical_size=per_copy(np.float64, 1),
            stream=per_copy(np.uint64, 1),
            observations=per_copy(np.float32, rows, columns),
        )
        self._numbers: list[np.ndarray | None] = [None] * copies

    def totals(self, name: str) -> np.ndarray:
        """A field of `TALLY` for each copy, as a view."""
        return self.arrays.tally[name][:, 0]

    def restart(self, copy: int, episode: Episode) -> None:
        """Start a copy afresh, and run it to its first decision."""
        requests, n_files, capacity, sizes, seed = episode
        self._numbers[copy] = None
        if n_files > len(requests):
            # No feature depends on the numbers, and a short episode then costs nothing for a large catalogue.
            numbers, requests = np.unique(requests, return_inverse=True)
            self._numbers[copy] = numbers
            n_files = len(numbers)
            sizes = None if sizes is None else sizes[numbers]
        cache = Cache.empty(n_files, capacity, sizes)
        n_slots = len(cache.files)
        scale = capacity if sizes is None else capacity_in_files(requests, sizes, capacity)
        self._make_room(len(requests), "requests", "next_use")
        self._make_room(n_files, "slot_of", "sizes", "past_files")
        self._make_room(n_slots, "files", "slots", "order", "position")
        self._make_room(n_slots + 1, "features", "times", "gaps", "shown_sizes")
        arrays = self.arrays
        arrays.tally[copy] = np.zeros(1, TALLY)
        arrays.tally["length"][copy] = len(requests)
        arrays.tally["slots"][copy] = n_slots
        arrays.requests[copy, : len(requests)] = requests
        arrays.next_use[copy, : len(requests)] = next_uses(requests)
        arrays.status[copy] = cache.status
        arrays.files[copy, :n_slots] = n_files
        arrays.slot_of[copy, :n_files] = cache.slot_of
        arrays.sizes[copy, :n_files] = 1 if sizes is None else sizes
        arrays.slots[copy, :n_slots] = cache.slots
        occupied = Occupied.empty(n_slots, sizes is not None)
        arrays.order[copy, :n_slots], arrays.position[copy, :n_slots], arrays.filling[copy] = occupied
        arrays.typical_size[copy] = capacity / scale
        arrays.past_files[copy, :n_files].view(np.uint8)[:] = 0
        Past(arrays.past_files[copy], arrays.context[copy]).restart(scale)
        arrays.stream[copy] = new_stream(seed, STREAM)
        actions = np.full(len(self._numbers), SKIP)
        actions[copy] = _BEGIN
        self.step(actions, hindsight=False)

    def _make_room(self, length: int, *names: str) -> None:
        for name in names:
            old = getattr(self.arrays, name)
            if old.shape[1] < length:
                new = np.zeros((len(old), max(length, old.shape[1] * 5 // 4), *old.shape[2:]), old.dtype)
                new[:, : old.shape[1]] = old
                self.arrays = self.arrays._replace(**{name: new})

    def step(self, actions: np.ndarray, hindsight: bool) -> np.ndarray:
        """Drop each copy's chosen candidate, and run on to the next decision. Returns the rewards."""
        rewards = np.zeros(len(actions))
        _step(self.arrays, actions, hindsight, rewards)
        return rewards

    def masks(self) -> np.ndarray:
        """For each copy, the rows in use. Row 0 always counts, since an agent must have some action."""
        return np.arange(self.arrays.observations.shape[1]) < np.maximum(self.totals("count"), 1)[:, None]

    def waits(self) -> np.ndarray:
        """For each copy and row, the requests until that candidate is needed: infinity for never, and −1 if unused."""
        waits = np.full(self.arrays.observations.shape[:2], -1.0)
        _write_waits(self.arrays, waits)
        return waits

    def hindsight_rewards(self) -> np.ndarray:
        """The hindsight reward that each row would earn."""
        rewards = np.zeros(self.arrays.observations.shape[:2])
        _write_hindsight(self.arrays, rewards)
        return rewards

    def candidate_files(self, copy: int) -> np.ndarray:
        """The candidates' file numbers, for showing to people."""
        arrays = self.arrays
        count, served = self.totals("count")[copy], self.totals("served")[copy]
        if not count:
            return np.empty(0, np.int64)
        files = np.append(arrays.requests[copy, served], arrays.files[copy, arrays.order[copy, : count - 1]])
        numbers = self._numbers[copy]
        return files if numbers is None else numbers[files]


@inlined
def _wait(arrays: Arrays, copy: int, candidate: int) -> float:
    """The requests until a candidate is next needed in this episode."""
    tally = arrays.tally[copy, 0]
    last = arrays.times[copy, arrays.order[copy, candidate - 1]] if candidate else tally.served
    needed = arrays.next_use[copy, last]
    return needed - tally.served if needed < tally.length else np.inf


@inlined
def _worth(arrays: Arrays, copy: int, candidate: int) -> float:
    """C / (C + wait · size): what counts is the room that a file takes up until its hit, times the time."""
    served = arrays.tally[copy, 0].served
    file = (
        arrays.files[copy, arrays.order[copy, candidate - 1]] if candidate else arrays.requests[copy, served]
    )
    capacity = arrays.status[copy, 0].capacity
    return capacity / (capacity + _wait(arrays, copy, candidate) * arrays.sizes[copy, file])


@inlined
def _least_worth(arrays: Arrays, copy: int) -> float:
    least = np.inf
    for candidate in range(arrays.tally[copy, 0].count):
        least = min(least, _worth(arrays, copy, candidate))
    return least


@kernel
def _write_waits(arrays: Arrays, waits: np.ndarray) -> None:
    for copy in range(len(waits)):
        for candidate in range(arrays.tally[copy, 0].count):
            waits[copy, candidate] = _wait(arrays, copy, candidate)


@kernel
def _write_hindsight(arrays: Arrays, rewards: np.ndarray) -> None:
    for copy in range(len(rewards)):
        count = arrays.tally[copy, 0].count
        least = _least_worth(arrays, copy)
        for row in range(rewards.shape[1] if count else 0):
            rewards[copy, row] = least - _worth(arrays, copy, row if row < count else 0)


@inlined
def _run_to_decision(arrays: Arrays, copy: int) -> int:
    """Serve a copy's requests until it pauses or ends, and write its observation. Returns the hits."""
    n_slots = arrays.tally[copy, 0].slots
    sizes = arrays.sizes[copy]
    cache = Cache(
        arrays.status[copy],
        arrays.files[copy, :n_slots],
        arrays.slot_of[copy],
        arrays.slots[copy],
        sizes,
    )
    past = Past(arrays.past_files[copy], arrays.context[copy])
    roster = Roster(
        past=past,
        features=arrays.features[copy],
        times=arrays.times[copy],
        gaps=arrays.gaps[copy],
        sizes=arrays.shown_sizes[copy],
        occupied=Occupied(arrays.order[copy, :n_slots], arrays.position[copy], arrays.filling[copy]),
        typical_size=arrays.typical_size[copy],
        stream=arrays.stream[copy],
    )
    game = _Game(roster, arrays.tally[copy])
    tally = arrays.tally[copy, 0]
    requests = arrays.requests[copy, : tally.length]
    hits = 0
    tally.count = 0
    while tally.served < tally.length:
        look_ahead(past.files, requests, tally.served)
        look_ahead(cache.slot_of, requests, tally.served)
        look_ahead(sizes, requests, tally.served)
        outcome = _handle(cache, game, requests[tally.served], None)
        if outcome == PAUSED:
            tally.count = draw_candidates(roster, arrays.observations[copy])
            break
        hits += outcome == HIT
        tally.fetches += outcome == ADMITTED
        tally.served += 1
    tally.hits += hits
    return hits


@kernel
def _step(arrays: Arrays, actions: np.ndarray, hindsight: bool, rewards: np.ndarray) -> None:
    for copy in range(len(actions)):
        if actions[copy] == SKIP:
            continue
        tally = arrays.tally[copy, 0]
        tally.answer = PAUSE
        if tally.count:
            candidate = actions[copy] if actions[copy] < tally.count else 0
            if hindsight:
                rewards[copy] = _least_worth(arrays, copy) - _worth(arrays, copy, candidate)
            tally.answer = tally.chosen = (
                np.int64(arrays.order[copy, candidate - 1]) if candidate else DECLINE
            )
        hits = _run_to_decision(arrays, copy)
        if not hindsight:
            rewards[copy] = hits
        for row in range(tally.count, arrays.observations.shape[1]):
            for column in range(arrays.observations.shape[2]):
                arrays.observations[copy, row, column] = 0
