"""The running totals of a network's replay."""

from typing import Any

import numpy as np

from cache_gym.core.compiled import kernel
from cache_gym.core.served import Served
from cache_gym.evaluation.result import Curve
from cache_gym.network.bounds import lower_bound_of
from cache_gym.network.optimum.hindsight import Hindsight
from cache_gym.network.problem import NetworkProblem
from cache_gym.policy.lifecycle import bound_of
from cache_gym.problem.costs import costs_of

_NAMES = ("hits", "fetches", "prefetches", "found", "first_hits")


class NetworkTally:
    """Adds up all users' hits and all caches' loads, in an order that no block size changes.

    A request misses by as much of its file as the user's caches lack together. A file's first request is the
    first by any user, and within a slot the lowest user's.
    """

    def __init__(self, problem: NetworkProblem, best: Hindsight, ideal_hits: np.ndarray | None) -> None:
        self._problem = problem
        self._best = best
        self._ideal_hits = ideal_hits
        self._knows_prefetches = True
        self._seen = np.zeros(problem.n_files, bool)
        self._slots_served = 0
        self._so_far = np.zeros((len(_NAMES), 1))
        self._totals = np.zeros((len(_NAMES), len(best.slots)))

    def add(self, requests: np.ndarray, served: Served) -> None:
        """Take the next block, of shape (slots, users)."""
        found = np.minimum(served.hits, 1)
        hits = found if self._problem.coupled else served.hits
        self._knows_prefetches &= served.prefetches is not None
        first_hits = np.zeros(len(requests))
        _add_first_hits(self._seen, requests, hits, first_hits)
        by_slot = [
            hits.sum(axis=1),
            served.fetches,
            served.fetches if served.prefetches is None else served.prefetches,
            found.sum(axis=1),
            first_hits,
        ]
        self._so_far = np.hstack([self._so_far[:, -1:], by_slot]).cumsum(axis=1)
        start, marks = self._slots_served, self._best.slots
        self._slots_served += len(requests)
        due = (marks > start) & (marks <= self._slots_served)
        self._totals[:, due] = self._so_far[:, marks[due] - start]

    def curve(self, policy: Any) -> Curve:
        """The totals, beside the bounds that apply."""
        totals = dict(zip(_NAMES, self._totals, strict=True))
        slots = self._best.slots
        requests = slots * self._problem.topology.n_users
        prefetches = totals["prefetches"] if self._knows_prefetches else None
        return Curve(
            requests=requests,
            hits=totals["hits"],
            fetches=totals["fetches"],
            best_static_hits=self._best.hits.copy(),
            ideal_hits=self._ideal_hits,
            bound=bound_of(policy, slots, self._problem.prefetch_cost),
            lower_bound=lower_bound_of(self._problem, slots),
            prefetches=prefetches,
            origin=None if prefetches is None else requests - totals["found"] + prefetches,
            first_hits=totals["first_hits"],
            **costs_of(self._problem),
        )


@kernel
def _add_first_hits(seen: np.ndarray, requests: np.ndarray, hits: np.ndarray, first_hits: np.ndarray) -> None:
    for slot in range(len(requests)):
        for user in range(requests.shape[1]):
            if not seen[requests[slot, user]]:
                seen[requests[slot, user]] = True
                first_hits[slot] += hits[slot, user]
