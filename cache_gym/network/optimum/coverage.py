"""The inelastic reward of a fixed configuration: Σ weight · min(1, Σ y over the user's caches)."""

from collections.abc import Sequence

import numpy as np

from cache_gym.core.jit.compiled import kernel
from cache_gym.core.ranking.top import keep_top
from cache_gym.core.structures.links import Links
from cache_gym.network.pairs import Requests, as_pairs
from cache_gym.network.topology import Topology


class Coverage:
    """The structure of that reward. Users who reach the same caches act as one, and form a group.

    Weights have shape (groups, N) and are not negative; configurations have shape (caches, N).
    """

    def __init__(self, topology: Topology, capacities: Sequence[int]) -> None:
        numbers: dict[tuple[int, ...], int] = {}
        own = [numbers.setdefault(tuple(caches), len(numbers)) if caches else -1 for caches in topology]
        self.group_of = np.array(own)
        self.n_groups = len(numbers)
        self.capacities = np.array(capacities, np.int64)
        self.caches_of = [np.array(caches) for caches in numbers]
        self.reaches = np.zeros((self.n_groups, topology.n_caches))
        for row, caches in zip(self.reaches, self.caches_of, strict=True):
            row[caches] = 1
        self.groups_of = [np.flatnonzero(column) for column in self.reaches.T]
        self.shared = self.reaches.sum(axis=1) > 1
        # A cache's capacity, with those of all caches that share a user with it.
        self._nearby = (self.reaches.T @ self.reaches > 0) @ self.capacities
        self._edges = np.argwhere(self.reaches)
        self.links = Links.of(self._edges, self.n_groups)
        self._private = self._edges[~self.shared[self._edges[:, 0]]]

    def pool(self, by_user: np.ndarray) -> np.ndarray:
        """Each group's sum of its users' rows."""
        weights = np.zeros((self.n_groups, by_user.shape[1]))
        users = np.flatnonzero(self.group_of >= 0)
        _add_rows(by_user, np.stack([users, self.group_of[users]], axis=1), weights)
        return weights

    def count(self, requests: Requests, weights: np.ndarray, each: float = 1.0) -> None:
        """Add `each` to `weights` for every one of the requests."""
        np.add.at(weights.reshape(-1), self.places(requests, weights.shape[1]), each)

    def places(self, requests: Requests, n_files: int) -> np.ndarray:
        """Where each request counts in the flattened weights. One from a user with no cache is left out."""
        pairs = as_pairs(requests)
        groups = self.group_of[pairs.users]
        return (groups * n_files + pairs.files)[groups >= 0]

    def demand(self, weights: np.ndarray) -> np.ndarray:
        """What each file is worth to each cache if no other cache holds it."""
        return self._to_caches(weights, self._edges)

    def _to_caches(self, weights: np.ndarray, edges: np.ndarray) -> np.ndarray:
        totals = np.zeros((len(self.capacities), weights.shape[1]))
        _add_rows(weights, edges, totals)
        return totals

    def cover(self, held: np.ndarray) -> np.ndarray:
        """How much of each file each group's caches hold together."""
        totals = np.zeros((self.n_groups, held.shape[1]))
        _add_rows(held, self._edges[:, ::-1].copy(), totals)
        return totals

    def value(self, weights: np.ndarray, held: np.ndarray) -> float:
        """The reward."""
        return float((weights * np.minimum(self.cover(held), 1)).sum())

    def gains(self, weights: np.ndarray, held: np.ndarray, cache: int) -> np.ndarray:
        """What each file adds in `cache`, if the others hold files independently with probabilities `held`."""
        gains, missing = np.zeros((2, weights.shape[1]))
        _add_gains(
            weights, held, cache, self.groups_of[cache], self._edges, self.links.firsts, missing, gains
        )
        return gains

    def top(self, scores: np.ndarray) -> np.ndarray:
        """The configuration in which each cache holds its highest scores."""
        held = np.zeros(scores.shape)
        scratch = np.empty(scores.shape[1])
        for own, row, capacity in zip(scores, held, self.capacities, strict=True):
            keep_top(own, row, capacity, scratch)
        return held

    def candidates(self, weights: np.ndarray, margin: float = 1.0) -> np.ndarray:
        """For each cache, files among which it has an optimum, in the integer program and in its relaxation.

        By exchange, a file is not needed if C others earn as much from the cache's private users as it could
        from all; nor if it is behind as many files as the cache and its neighbours hold, one of which is then
        free to earn in full.

        :param margin: above 1, keeps more files, so that the choice stays valid when weights change a little.
        """
        demand = self.demand(weights)
        private = self._to_caches(weights, self._private)
        n_files = weights.shape[1]
        keep = np.zeros(demand.shape, bool)
        scratch = np.empty(n_files)
        for cache in np.flatnonzero(self._nearby):
            own, nearby = (
                min(n_files, int(margin * size[cache])) for size in (self.capacities, self._nearby)
            )
            ahead, safe = np.zeros((2, n_files))
            keep_top(demand[cache], ahead, nearby, scratch)
            keep_top(private[cache], safe, own, scratch)
            floor = private[cache][safe > 0].min()
            keep[cache] = ((safe > 0) & (private[cache] > 0)) | ((ahead > 0) & (demand[cache] > floor))
        return keep

    def pipage(self, weights: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Round to whole files without lowering Σ weight · (1 − Π(1 − y)) (Ageev and Sviridenko 2004).

        That sum is at least 1 − 1/e of the reward of `shares`, and equals the reward on whole files. It is
        linear in one cache's shares, so moving mass between its files pair by pair ends with the mass on the
        split files that gain most.
        """
        held = shares.copy()
        for cache, row in enumerate(held):
            split = np.flatnonzero((row > 0) & (row < 1))
            if len(split):
                room = self.capacities[cache] - np.count_nonzero(row == 1)
                best = split[np.argsort(-self.gains(weights, held, cache)[split], kind="stable")[:room]]
                row[split], row[best] = 0, 1
        return held


@kernel
def _add_rows(source: np.ndarray, pairs: np.ndarray, target: np.ndarray) -> None:
    for pair in range(len(pairs)):
        given = source[pairs[pair, 0]]
        total = target[pairs[pair, 1]]
        for file in range(len(total)):
            total[file] += given[file]


@kernel
def _add_gains(
    weights: np.ndarray,
    held: np.ndarray,
    cache: int,
    groups: np.ndarray,
    edges: np.ndarray,
    starts: np.ndarray,
    missing: np.ndarray,
    gains: np.ndarray,
) -> None:
    for group in groups:
        for file in range(len(gains)):
            missing[file] = weights[group, file]
        for edge in range(starts[group], starts[group + 1]):
            if edges[edge, 1] != cache:
                other = held[edges[edge, 1]]
                for file in range(len(gains)):
                    missing[file] *= 1 - other[file]
        for file in range(len(gains)):
            gains[file] += missing[file]
