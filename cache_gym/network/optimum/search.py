"""The best static configuration of a network. With the inelastic reward, finding it is NP-hard."""

import time
from typing import Any, NamedTuple

import numpy as np

from cache_gym.core.ranking.top import keep_top
from cache_gym.errors import CacheGymError
from cache_gym.network.optimum.coverage import Coverage
from cache_gym.network.optimum.placements import Placements
from cache_gym.network.optimum.program import Program
from cache_gym.network.optimum.sparse import SparseCoverage
from cache_gym.network.problem import TIME_LIMIT, Capacities, NetworkProblem, listed_capacities
from cache_gym.network.specs import TopologySource, make_topology

# A larger linear program would spend its time, and much memory, without finishing.
_VARIABLES_A_SECOND = 20_000


class Optimum(NamedTuple):
    """The best configuration of whole files found, its hits, and what no such configuration exceeds."""

    configuration: np.ndarray
    hits: int
    bound: int

    @property
    def exact(self) -> bool:
        """Whether the configuration is proven optimal."""
        return self.hits == self.bound


def best_static(
    counts: Any,
    topology: TopologySource,
    capacity: Capacities = None,
    reward: str = "elastic",
    time_limit: float = TIME_LIMIT,
) -> Optimum:
    """The best fixed configuration for request counts of shape (users, N), as the environment observes them.

    :param time_limit: in seconds. Past it, the result is the best found, and `exact` may be false.
    """
    table = np.array(counts, np.float64)
    if table.ndim != 2 or not (np.isfinite(table) & (table >= 0) & (table == np.floor(table))).all():
        raise CacheGymError("counts must be a table of whole numbers from 0, with a row for each user.")
    links = make_topology(topology, len(table), len(listed_capacities(capacity) or ()) or None)
    if links.n_users != len(table):
        raise CacheGymError(f"The topology has {links.n_users} users, but counts has {len(table)} rows.")
    problem = NetworkProblem(table.shape[1], links, capacity, 1, reward, time_limit=time_limit)  # type: ignore[arg-type]
    coverage = Coverage(links, problem.capacities)
    if problem.coupled:
        return maximise(coverage, coverage.pool(table), problem.time_limit)
    demand = coverage.demand(coverage.pool(table))
    held = coverage.top(demand)
    hits = round((demand * held).sum())
    return Optimum(held.astype(np.int8), hits, hits)


def maximise(coverage: Coverage, weights: np.ndarray, seconds: float) -> Optimum:
    """The inelastic optimum for whole weights, by ever dearer means until a bound is met or time is up."""
    search = _Search(coverage, weights, time.perf_counter() + seconds)
    if search.left:
        (_by_placements if Placements.suit(coverage, weights) else _by_program)(search)
    return Optimum(search.held.astype(np.int8), round(search.hits), round(search.bound))


class _Search:
    """The best configuration and the least bound so far. They start from local search and the elastic optimum."""

    def __init__(self, coverage: Coverage, weights: np.ndarray, deadline: float) -> None:
        self.coverage, self.weights, self.deadline = coverage, weights, deadline
        demand = coverage.demand(weights)
        self.hits, self.bound = -1.0, float(weights.sum())
        self.consider(np.zeros(demand.shape), (demand * coverage.top(demand)).sum())

    @property
    def left(self) -> float:
        """The seconds left, or 0 once the optimum is proven."""
        return max(0.0, self.deadline - time.perf_counter()) if self.hits < self.bound else 0.0

    def consider(self, held: np.ndarray | None, bound: float) -> None:
        """Keep a configuration, once improved, and a bound, where they are better than the known ones."""
        if held is not None:
            self._improve(held)
            if (hits := self.coverage.value(self.weights, held)) > self.hits:
                self.held, self.hits = held, hits
        # The margin, for the solver's tolerances, can only loosen the bound.
        self.bound = max(self.hits, float(np.floor(min(self.bound, bound + 1e-3))))

    def _improve(self, held: np.ndarray) -> None:
        """Let each cache in turn hold its best files, given the others', until none gains. All end full."""
        scratch = np.empty(held.shape[1])
        while True:
            fetched = 0
            for cache, capacity in enumerate(self.coverage.capacities):
                gains = self.coverage.gains(self.weights, held, cache)
                fetched += keep_top(gains, held[cache], capacity, scratch)
            if not fetched or time.perf_counter() > self.deadline:
                return


def _by_placements(search: _Search) -> None:
    """Aim at the bound, and then ever lower, until a target is reached or nothing beats what is known."""
    placements = Placements(search.coverage, search.weights, search.deadline)
    shortfall = 0
    search.consider(None, placements.ceiling)
    if left := search.left:
        search.consider(*placements.reach(search.bound, left, whole=False))
    while left := search.left:
        target = max(search.bound - shortfall, search.hits + 1)
        search.consider(*placements.reach(target, left, whole=True))
        shortfall = 2 * shortfall + 1


def _by_program(search: _Search) -> None:
    """Round the linear program, then branch and bound."""
    coverage, weights = search.coverage, search.weights
    program = Program(coverage, coverage.candidates(weights), weights > 0)
    left = search.left
    shares = (
        program.relax(weights, 0.8 * left) if program.size <= _VARIABLES_A_SECOND * max(1, left) else None
    )
    if shares is None:
        search.consider(None, _dual_bound(coverage, weights, search.hits, search.deadline))
        return
    search.consider(coverage.pipage(weights, shares), coverage.value(weights, shares))
    if left := search.left:
        search.consider(*program.branch(search.held, left))


def _dual_bound(coverage: Coverage, weights: np.ndarray, hits: float, deadline: float) -> float:
    """For when the linear program cannot be solved in time."""
    places = np.flatnonzero(weights)
    return SparseCoverage(coverage, weights.shape[1], places, weights.take(places)).bound(hits, deadline)
