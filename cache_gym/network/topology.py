"""`Topology`: which users reach which caches."""

import json
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from cache_gym import checks
from cache_gym.core.structures.links import Links
from cache_gym.errors import CacheGymError


class Topology(Sequence[list[int]]):
    """For each user, the caches that it reaches. It reads like, and equals, that list of lists.

    :param links: for each user, a list of cache numbers, counted from 0.
    :param n_caches: the number of caches. It is needed only if some cache has no user.
    :param name: what tables and plots call it. By default the lists, which are also a spec.

    `users_of[j]` holds the users of cache j, and `edges` the pairs (user, cache) in order. `links` has the same for
    kernels.
    """

    def __init__(
        self, links: Iterable[Iterable[int]], n_caches: int | None = None, name: str | None = None
    ) -> None:
        if not _is_list(links):
            raise CacheGymError(f"A topology lists each user's caches, as in [[0], [0, 1]]; got {links!r}.")
        self._links = tuple(_caches_of(user, caches) for user, caches in enumerate(links))
        pairs = [(user, cache) for user, caches in enumerate(self._links) for cache in caches]
        if not pairs:
            raise CacheGymError("The topology has no edges. Connect at least one user to a cache.")
        self.n_users = len(self._links)
        self.n_caches = _count_caches(pairs, n_caches)
        self.name = json.dumps(self._links, separators=(",", ":")) if name is None else name
        self.edges = np.array(pairs, np.int64)
        self.degrees = np.bincount(self.edges[:, 1], minlength=self.n_caches)
        by_cache = self.edges[np.argsort(self.edges[:, 1], kind="stable"), 0]
        self.users_of: list[np.ndarray] = np.split(by_cache, np.cumsum(self.degrees)[:-1])
        self.links = Links.of(self.edges, self.n_users)

    @property
    def overlaps(self) -> bool:
        """Whether some user reaches several caches. If none does, the two rewards are the same."""
        return any(len(caches) > 1 for caches in self._links)

    def scale(self, capacities: Sequence[int]) -> int:
        """The files that a user can reach, on average. It takes C's place in a network's request features."""
        return max(1, round(float(self.degrees @ capacities) / self.n_users))

    def __len__(self) -> int:
        return self.n_users

    def __getitem__(self, user: Any) -> Any:
        return list(map(list, self._links[user])) if isinstance(user, slice) else list(self._links[user])

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Topology):
            return (self._links, self.n_caches) == (other._links, other.n_caches)
        return list(self) == other

    def __hash__(self) -> int:
        return hash(self._links)

    def __repr__(self) -> str:
        return f"Topology({list(self)}, n_caches={self.n_caches})"


def _is_list(value: object) -> bool:
    return np.iterable(value) and not isinstance(value, str | bytes | Mapping)


def _caches_of(user: int, caches: Any) -> tuple[int, ...]:
    if not _is_list(caches):
        raise CacheGymError(f"User {user} needs a list of caches, such as [0] or [0, 2]; got {caches!r}.")
    seen: set[int] = set()
    for cache in caches:
        if not isinstance(cache, numbers.Integral) or isinstance(cache, bool) or int(cache) < 0:
            raise CacheGymError(
                f"User {user} has an edge to cache {cache!r}, which does not exist. Number the caches from 0."
            )
        if cache in seen:
            raise CacheGymError(f"The edge from user {user} to cache {cache} is repeated. List it once.")
        seen.add(int(cache))
    return tuple(sorted(seen))


def _count_caches(pairs: list[tuple[int, int]], stated: int | None) -> int:
    user, highest = max(pairs, key=lambda pair: pair[1])
    if stated is not None:
        count = checks.whole_number("The number of caches", stated)
        if highest >= count:
            raise CacheGymError(
                f"User {user} has an edge to cache {highest}, which does not exist: the caches are "
                f"0 to {count - 1}. Mend the edge, or give each cache a capacity."
            )
        return count
    used = {cache for _, cache in pairs}
    if len(used) <= highest:
        raise CacheGymError(
            f"User {user} has an edge to cache {highest}, which does not exist if the topology's "
            f"{len(used)} caches are numbered from 0. Close the gaps in the numbers; or, if some caches are "
            "meant to have no user, give a list of capacities, one a cache."
        )
    return highest + 1
