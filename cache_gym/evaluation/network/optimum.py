"""The best static configuration of a network. With the inelastic reward, finding it is NP-hard."""

import math
import time
from typing import Any, NamedTuple

import numpy as np

from cache_gym.core.top import keep_top
from cache_gym.errors import CacheGymError
from cache_gym.evaluation.network.coverage import Coverage
from cache_gym.evaluation.network.problem import TIME_LIMIT, Capacities, NetworkProblem, listed_capacities
from cache_gym.evaluation.network.program import Program
from cache_gym.evaluation.network.specs import TopologySource, make_topology

# A larger linear program would spend its time, and much memory, without finishing.
_VARIABLES_A_SECOND = 20_000
_DUAL_STEPS = 200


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
    """The inelastic optimum for whole weights, by ever dearer means until the bound is met or time is up.

    Those are local search, the rounded linear program, and branch and bound.
    """
    deadline = time.perf_counter() + seconds
    demand = coverage.demand(weights)
    held = _improve(coverage, weights, np.zeros(demand.shape), deadline)
    hits, bound = coverage.value(weights, held), min(weights.sum(), (demand * coverage.top(demand)).sum())

    def consider(found: np.ndarray | None, limit: float) -> float:
        """Keep the better configuration and bound. Returns the seconds left, or 0 once they meet."""
        nonlocal held, hits, bound
        if found is not None:
            found = _improve(coverage, weights, found, deadline)
            if (value := coverage.value(weights, found)) > hits:
                held, hits = found, value
        # The margin, for the solver's tolerances, can only loosen the bound.
        bound = max(hits, float(np.floor(min(bound, limit + 1e-3))))
        return max(0.0, deadline - time.perf_counter()) if hits < bound else 0.0

    if left := consider(None, bound):
        program = Program(coverage, coverage.candidates(weights), weights > 0)
        shares = (
            program.relax(weights, 0.8 * left) if program.size <= _VARIABLES_A_SECOND * max(1, left) else None
        )
        if shares is None:
            consider(None, _dual_bound(coverage, weights, hits, deadline))
        elif left := consider(coverage.pipage(weights, shares), coverage.value(weights, shares)):
            consider(*program.branch(held, left))
    return Optimum(held.astype(np.int8), round(hits), round(bound))


def _improve(coverage: Coverage, weights: np.ndarray, held: np.ndarray, deadline: float) -> np.ndarray:
    """Let each cache in turn hold its best files, given the others', until none gains. Every cache ends full."""
    scratch = np.empty(held.shape[1])
    while True:
        fetched = 0
        for cache, capacity in enumerate(coverage.capacities):
            fetched += keep_top(coverage.gains(weights, held, cache), held[cache], capacity, scratch)
        if not fetched or time.perf_counter() > deadline:
            return held


def _dual_bound(coverage: Coverage, weights: np.ndarray, hits: float, deadline: float) -> float:
    """A bound that falls towards the linear program's, for when that cannot be solved in time.

    For any prices from 0 to the weights, the reward is at most Σ (weight − price) plus the best elastic
    reward at those prices. The prices follow scaled subgradient steps.
    """
    prices, best, pace = weights * np.where(coverage.shared, 0.7, 1.0)[:, None], math.inf, 1.0
    total = weights.sum()
    for _ in range(_DUAL_STEPS):
        demand = coverage.demand(prices)
        held = coverage.top(demand)
        bound = total - prices.sum() + (demand * held).sum()
        best, pace = min(best, bound), pace if bound < best else 0.7 * pace
        if time.perf_counter() > deadline or best < hits + 1:
            break
        slope = coverage.cover(held) - 1
        slope[((slope < 0) & (prices >= weights)) | ((slope > 0) & (prices <= 0))] = 0
        step = slope * weights
        prices -= pace * (bound - hits) / max(float((step * slope).sum()), 1e-9) * step
        np.clip(prices, 0, weights, out=prices)
    return best
