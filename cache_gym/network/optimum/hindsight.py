"""The benchmark of a network's regret, over time. It is found once for each traffic."""

import hashlib
import time
from typing import NamedTuple

import numpy as np

from cache_gym.core.jit.compiled import kernel
from cache_gym.core.ranking.best_static import count_request
from cache_gym.core.ranking.top import top_files
from cache_gym.network.optimum.coverage import Coverage
from cache_gym.network.optimum.search import maximise
from cache_gym.network.optimum.sparse import SparseCoverage
from cache_gym.network.pairs import Pairs, Requests, Visits, as_pairs
from cache_gym.network.problem import NetworkProblem
from cache_gym.problem.schedule import checkpoints

_REMEMBERED = 16
_MOST_WEIGHTS = 1 << 24  # groups times files. Beyond that, the solvers' tables are too slow and too large


class Hindsight(NamedTuple):
    """The best static hits on the first `slots[i]` slots, their upper bounds, and each cache's final files."""

    slots: np.ndarray
    hits: np.ndarray
    bounds: np.ndarray
    files: list[np.ndarray]


_memory: dict[tuple[object, ...], Hindsight] = {}


def hindsight(requests: Requests, problem: NetworkProblem) -> Hindsight:
    """The benchmark for these requests.

    The latest are remembered, so that all policies and seeds share one solution, even a time-limited one.
    """
    pairs = as_pairs(requests)
    content = [hashlib.sha256(part.data).digest() for part in (pairs.users, pairs.files)]
    effort = (problem.checkpoints, problem.time_limit) if problem.coupled else None
    key = *content, pairs.width, problem.n_files, problem.topology, problem.capacities, effort
    found = _memory.pop(key, None) or (_jointly if problem.coupled else _cache_by_cache)(pairs, problem)
    _memory[key] = found
    for old in list(_memory)[:-_REMEMBERED]:
        _memory.pop(old, None)
    return found


def forget() -> None:
    """Drop the remembered solutions."""
    _memory.clear()


def _cache_by_cache(requests: Pairs, problem: NetworkProblem) -> Hindsight:
    slots = checkpoints(problem.horizon)
    hits, files = np.zeros(len(slots)), []
    visits = Visits.of(requests, problem.topology)
    for cache, capacity in enumerate(problem.capacities):
        stream = visits.stream(cache)
        counts = np.zeros(problem.n_files, np.uint32)
        _add_best(
            stream, counts, np.zeros(len(stream) + 1, np.int32), capacity, _seen(visits, cache, slots), hits
        )
        files.append(top_files(counts, capacity))
    return Hindsight(slots, hits, hits, files)


def _seen(visits: Visits, cache: int, slots: np.ndarray) -> np.ndarray:
    """How many requests a cache has seen after each number of slots."""
    return visits.requests[visits.place(cache)].searchsorted(slots * visits.pairs.width)


@kernel
def _add_best(
    stream: np.ndarray,
    counts: np.ndarray,
    above: np.ndarray,
    capacity: int,
    stops: np.ndarray,
    hits: np.ndarray,
) -> None:
    best = start = 0
    for mark in range(len(stops)):
        for i in range(start, stops[mark]):
            best += count_request(counts, above, capacity, np.uint32(stream[i]))
        hits[mark] += best
        start = stops[mark]


def _jointly(requests: Pairs, problem: NetworkProblem) -> Hindsight:
    slots = problem.solved_slots() if problem.checkpoints else np.array([problem.horizon])
    coverage = Coverage(problem.topology, problem.capacities)
    if coverage.n_groups * problem.n_files > _MOST_WEIGHTS:
        return _sparsely(requests, problem, coverage, slots)
    weights = np.zeros((coverage.n_groups, problem.n_files))
    coverage.count(requests, weights)
    final = maximise(coverage, weights, problem.time_limit)
    hits = np.full(len(slots), float(final.hits))
    bounds = np.full(len(slots), float(final.bound))
    deadline = time.perf_counter() + problem.time_limit
    for point in reversed(range(len(slots) - 1)):
        coverage.count(requests[slots[point] : slots[point + 1]], weights, -1.0)
        # Twice an even share, since the shorter prefixes that follow are mostly easier.
        allowed = max(0.0, deadline - time.perf_counter()) * 2 / (point + 2)
        _, hits[point], bounds[point] = maximise(coverage, weights, allowed)
    return Hindsight(slots, hits, bounds, [np.flatnonzero(held) for held in final.configuration])


def _sparsely(requests: Pairs, problem: NetworkProblem, coverage: Coverage, slots: np.ndarray) -> Hindsight:
    """A local optimum and a bound at each checkpoint, with the time divided as in `_jointly`."""
    hits, bounds = np.zeros((2, len(slots)))
    for point, stop in enumerate(slots):
        allowed = problem.time_limit / (1 if point == len(slots) - 1 else len(slots) - 1)
        deadline = time.perf_counter() + allowed
        demands = np.unique(coverage.places(requests[:stop], problem.n_files), return_counts=True)
        sparse = SparseCoverage(coverage, problem.n_files, *demands)
        files, hits[point] = sparse.local_optimum(deadline)
        bounds[point] = np.floor(sparse.bound(hits[point], deadline) + 1e-3)
    return Hindsight(slots, hits, np.maximum(hits, bounds), files)


def ideal_hits(
    requests: Requests, popularity: list[np.ndarray] | None, problem: NetworkProblem, slots: np.ndarray
) -> np.ndarray | None:
    """The hits of each cache's most probable files, if those are known and are the best in expectation."""
    if popularity is None or problem.coupled:
        return None
    hits = np.zeros(len(slots))
    visits = Visits.of(requests, problem.topology)
    for cache, (users, capacity) in enumerate(
        zip(problem.topology.users_of, problem.capacities, strict=True)
    ):
        if len(users):
            held = np.zeros(problem.n_files, np.uint8)
            held[top_files(np.sum([popularity[user] for user in users], axis=0), capacity)] = 1
            hits += np.append(0, held[visits.stream(cache)].cumsum())[_seen(visits, cache, slots)]
    return hits
