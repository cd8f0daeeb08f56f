"""The running totals of a network's replay."""

from typing import Any

import numpy as np

from cache_gym.core.jit.compiled import kernel
from cache_gym.core.structures.served import Served
from cache_gym.evaluation.result import Curve
from cache_gym.network.bounds import lower_bound_of
from cache_gym.network.optimum.hindsight import Hindsight
from cache_gym.network.pairs import Visits
from cache_gym.network.problem import NetworkProblem
from cache_gym.policy.lifecycle import bound_of
from cache_gym.problem.costs import costs_of

_NAMES = ("hits", "fetches", "prefetches", "found", "first_hits")


class NetworkTally:
    """Adds up all users' hits and all caches' loads, in an order that no block size changes.

    A request misses by as much of its file as the user's caches lack together. A file's first request is the
    first by any user, and within a slot the lowest user's. Where a request earns at most 1, its caches divide that
    by what each held.

    :param warmup: the first slots, which are not scored.
    """

    def __init__(
        self, problem: NetworkProblem, best: Hindsight, ideal_hits: np.ndarray | None, warmup: int = 0
    ) -> None:
        self.hits_by_cache = np.zeros(problem.topology.n_caches)
        self.hits_by_user = np.zeros(problem.topology.n_users)
        self._problem = problem
        self._best = best
        self._ideal_hits = ideal_hits
        self._knows_prefetches = True
        self._seen = np.zeros(problem.n_files, bool)
        self._warmup = warmup
        self._slots_served = -warmup
        self._so_far = np.zeros((len(_NAMES), 1))
        self._totals = np.zeros((len(_NAMES), len(best.slots)))

    def add(self, visits: Visits, served: Served) -> None:
        """Take the next block, with what a `NetworkServer` made of it."""
        pairs, coupled = visits.pairs, self._problem.coupled
        unscored = max(0, -self._slots_served)
        by_visit = served.hits * (visits.requests >= unscored * pairs.width) if unscored else served.hits
        shares = visits.by_request(by_visit)
        found = np.minimum(shares, 1)
        hits = found if coupled else shares
        self._knows_prefetches &= served.prefetches is not None
        first_hits = np.zeros(pairs.size)
        _add_by_cache(visits.requests, visits.firsts, by_visit, shares, coupled, self.hits_by_cache)
        _add_by_request(self._seen, pairs.users, pairs.files, hits, first_hits, self.hits_by_user)
        by_slot = [
            hits.reshape(-1, pairs.width).sum(axis=1),
            served.fetches,
            served.fetches if served.prefetches is None else served.prefetches,
            found.reshape(-1, pairs.width).sum(axis=1),
            first_hits.reshape(-1, pairs.width).sum(axis=1),
        ]
        added = np.array(by_slot, np.float64)
        added[:, :unscored] = 0
        self._so_far = np.hstack([self._so_far[:, -1:], added]).cumsum(axis=1)
        start, marks = self._slots_served, self._best.slots
        self._slots_served += len(pairs)
        due = (marks > start) & (marks <= self._slots_served)
        self._totals[:, due] = self._so_far[:, marks[due] - start]

    def curve(self, policy: Any) -> Curve:
        """The totals, beside the bounds that apply."""
        totals = dict(zip(_NAMES, self._totals, strict=True))
        slots = self._best.slots
        requests = slots * self._problem.width
        prefetches = totals["prefetches"] if self._knows_prefetches else None
        return Curve(
            requests=requests,
            hits=totals["hits"],
            fetches=totals["fetches"],
            best_static_hits=self._best.hits.copy(),
            ideal_hits=self._ideal_hits,
            bound=None if self._warmup else bound_of(policy, slots, self._problem.prefetch_cost),
            lower_bound=None if self._warmup else lower_bound_of(self._problem, slots),
            prefetches=prefetches,
            origin=None if prefetches is None else requests - totals["found"] + prefetches,
            first_hits=totals["first_hits"],
            **costs_of(self._problem),
        )


@kernel
def _add_by_cache(
    requests: np.ndarray,
    firsts: np.ndarray,
    found: np.ndarray,
    shares: np.ndarray,
    coupled: bool,
    hits: np.ndarray,
) -> None:
    for cache in range(len(hits)):
        for visit in range(firsts[cache], firsts[cache + 1]):
            hits[cache] += found[visit] / max(shares[requests[visit]], 1.0) if coupled else found[visit]


@kernel
def _add_by_request(
    seen: np.ndarray,
    users: np.ndarray,
    files: np.ndarray,
    hits: np.ndarray,
    first_hits: np.ndarray,
    by_user: np.ndarray,
) -> None:
    for i in range(len(files)):
        by_user[users[i]] += hits[i]
        if not seen[files[i]]:
            seen[files[i]] = True
            first_hits[i] = hits[i]
