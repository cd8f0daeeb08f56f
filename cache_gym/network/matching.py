"""Choosing which users share which cache, the question that Mäkelä (2022) leaves open."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from cache_gym import checks
from cache_gym.errors import CacheGymError
from cache_gym.network.pairs import Requests, as_pairs
from cache_gym.network.problem import Capacities, listed_capacities, resolve_capacities
from cache_gym.network.topology import Topology
from cache_gym.network.traffic import TrafficSource

_STREAM = 0x3A7C
_ROUNDS = 20


def match_users(
    traces: Any,
    users_per_cache: int,
    capacity: Capacities = None,
    *,
    caches: int | None = None,
    prefix: int | float | str | None = None,
    split: str | None = None,
    seed: int = 0,
) -> Topology:
    """Give each user one cache, so that the best static caches have as many hits as can be found.

    The problem is NP-hard, and this is a local search from several starts. It uses each user's counts, not
    the order of requests. Score the topology only on later requests: `replay_network(..., train=prefix)`.

    :param traces: a trace for each user, or one trace and `split="users"`.
    :param users_per_cache: the most users that a cache may have.
    :param capacity: as in `replay_network`.
    :param caches: the number of caches. By default one for each capacity listed, or the fewest that do.
    :param prefix: how many of each user's requests to read, or a share. By default all.
    :param seed: seeds the search, and generated traces.
    """
    source = TrafficSource(traces, split)
    limit = checks.whole_number("users_per_cache", users_per_cache)
    n_users = source.count_users(seed)
    if n_users is None:
        raise CacheGymError("match_users needs a trace for each user, or one trace and split='users'.")
    requests, n_files, *_ = source.draw(n_users, seed)
    if prefix is not None:
        requests = requests[: checks.amount("prefix", prefix, len(requests), "requests of each user")]
    if caches is None:
        caches = len(listed_capacities(capacity) or ()) or -(-n_users // limit)
    capacities = resolve_capacities(capacity, checks.whole_number("caches", caches), n_files)
    return Topology(match_requests(requests, capacities, limit, seed), len(capacities))


def match_requests(
    requests: Requests, capacities: Sequence[int], users_per_cache: int | None, seed: int
) -> list[list[int]]:
    """Each user's cache, from their requests."""
    n_users, n_caches = requests.shape[1], len(capacities)
    least = -(-n_users // n_caches)
    limit = checks.whole_number("users_per_cache", least if users_per_cache is None else users_per_cache)
    if limit < least:
        raise CacheGymError(
            f"{n_caches} caches of {limit} users cannot serve {n_users} users. "
            f"Raise users_per_cache to {least}, or add caches."
        )
    search = _Search(requests, capacities, min(limit, max(1, n_users - n_caches + 1)))
    rng = np.random.default_rng([checks.whole_number("seed", seed, minimum=0), _STREAM])
    starts = int(np.clip(2000 // n_users, 3, 20))
    return [[int(cache)] for cache in max((search.descend(rng) for _ in range(starts)), key=search.hits)]


class _Search:
    """Clusters users by taste, then alternates between the best caches for the users and the reverse.

    A user's taste is the square root of its shares of requests, so that the product of two tastes is their
    Bhattacharyya coefficient. An assignment `homes` holds each user's cache.
    """

    def __init__(self, requests: Requests, capacities: Sequence[int], limit: int) -> None:
        from scipy.sparse import csr_array

        pairs = as_pairs(requests)
        self._n_users = pairs.n_users
        kinds, files = np.unique(pairs.files, return_inverse=True)
        self._counts = csr_array((np.ones(pairs.size), (pairs.users, files)), (pairs.n_users, len(kinds)))
        totals = np.maximum(np.bincount(pairs.users, minlength=pairs.n_users), 1)
        self._tastes = csr_array(self._counts * (1 / totals[:, None])).sqrt()
        self._capacities, self._limit = capacities, limit

    def descend(self, rng: np.random.Generator) -> np.ndarray:
        """A local optimum, from a random start."""
        homes = self._settle(self._assign(self._likeness_to_founders(rng)), self._likeness)
        return self._settle(homes, self._hits_at_each_cache)

    def hits(self, homes: np.ndarray) -> float:
        """The hits of the best static caches."""
        return float(self._hits_at_each_cache(homes)[np.arange(self._n_users), homes].sum())

    def _settle(self, homes: np.ndarray, worth: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        for _ in range(_ROUNDS):
            values, users = worth(homes), np.arange(self._n_users)
            moved = self._assign(values)
            if values[users, moved].sum() <= values[users, homes].sum() + 1e-9:
                break
            homes = moved
        return homes

    def _assign(self, values: np.ndarray) -> np.ndarray:
        """The assignment within the limit that has the most value, of those that leave fewest caches idle."""
        from scipy.optimize import linear_sum_assignment

        seats = np.repeat(values, self._limit, axis=1)
        seats[:, :: self._limit] += np.ptp(values) + 1
        return linear_sum_assignment(seats, maximize=True)[1] // self._limit

    def _likeness_to_founders(self, rng: np.random.Generator) -> np.ndarray:
        """Each cache gets a founder unlike the earlier ones, as in greedy k-means++."""
        columns, distance = [], np.ones(self._n_users)
        for _ in self._capacities:
            odds = distance**2 + 1e-12
            candidates = rng.choice(self._n_users, 4, p=odds / odds.sum())
            likeness = self._tastes @ self._tastes[candidates].toarray().T
            left = np.minimum(distance[:, None], 1 - likeness)
            best = left.sum(axis=0).argmin()
            columns.append(likeness[:, best])
            distance = left[:, best]
        return np.stack(columns, axis=1)

    def _pooled(self, rows: Any, homes: np.ndarray) -> np.ndarray:
        return (rows.T @ (homes[:, None] == np.arange(len(self._capacities))).astype(np.float64)).T

    def _likeness(self, homes: np.ndarray) -> np.ndarray:
        centres = self._pooled(self._tastes, homes)
        return self._tastes @ (centres.T / np.maximum(np.linalg.norm(centres, axis=1), 1e-12))

    def _hits_at_each_cache(self, homes: np.ndarray) -> np.ndarray:
        pooled = self._pooled(self._counts, homes)
        held = np.zeros(pooled.shape)
        for row, counts, capacity in zip(held, pooled, self._capacities, strict=True):
            row[np.argsort(-counts, kind="stable")[:capacity]] = 1
        return self._counts @ held.T
