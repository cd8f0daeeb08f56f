"""A network's requests as pairs of user and file, and their routing to the caches."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cache_gym.core.jit.compiled import kernel
from cache_gym.core.structures.links import Links, linked
from cache_gym.network.topology import Topology

SILENT = -1
"""In a table of shape (slots, users): the user requests nothing in that slot."""


@dataclass(frozen=True, eq=False)
class Pairs:
    """Requests in order, `width` to a slot: 1 for arrivals, or else one from each user.

    Like a table of shape (slots, users), its length and its slices count slots.
    """

    users: np.ndarray
    files: np.ndarray
    n_users: int
    width: int = 1

    def __post_init__(self) -> None:
        for name in ("users", "files"):  # one type of array spares kernels a second compilation
            array = np.ascontiguousarray(getattr(self, name), np.int32).view()
            array.flags.writeable = False
            object.__setattr__(self, name, array)

    def __len__(self) -> int:
        return len(self.files) // self.width

    def __getitem__(self, slots: slice) -> "Pairs":
        start, stop, _ = slots.indices(len(self))
        part = slice(start * self.width, stop * self.width)
        return Pairs(self.users[part], self.files[part], self.n_users, self.width)

    @property
    def size(self) -> int:
        """The number of requests."""
        return len(self.files)

    @property
    def shape(self) -> tuple[int, int]:
        """That of the table."""
        return len(self), self.n_users

    def copy(self) -> "Pairs":
        """The same requests, with no way back to those that they were cut from."""
        return Pairs(self.users.copy(), self.files.copy(), self.n_users, self.width)


Requests = np.ndarray | Pairs
"""A table in which every user speaks in every slot, or pairs."""


def as_pairs(requests: Requests) -> Pairs:
    """The pairs of a table. If a user is ever silent, each request has a slot of its own."""
    if isinstance(requests, Pairs):
        return requests
    slots, n_users = requests.shape
    if requests.min(initial=0) == SILENT:
        speaks = requests != SILENT
        return Pairs(np.nonzero(speaks)[1], requests[speaks], n_users)
    return Pairs(np.tile(np.arange(n_users, dtype=np.int32), slots), requests.ravel(), n_users, n_users)


def as_table(requests: Requests) -> np.ndarray:
    """A new array of shape (slots, users), with `SILENT` where a user requests nothing."""
    if not isinstance(requests, Pairs):
        return requests.copy()
    table = np.full(requests.shape, SILENT, np.int32)
    table[np.arange(requests.size) // requests.width, requests.users] = requests.files
    return table


def files_of(table: np.ndarray, users: np.ndarray | list[int]) -> np.ndarray:
    """What these users request in a table, in order."""
    own = table[:, users].ravel()
    return own[own != SILENT]


class Visits(NamedTuple):
    """Requests, and the caches that they are shown to. A visit is one request at one cache.

    :param requests: the number of each visit's request: first all of cache 0's in order, then cache 1's, and so on.
    :param firsts: where each cache's visits begin, and last their number.
    """

    pairs: Pairs
    requests: np.ndarray
    firsts: np.ndarray

    @classmethod
    def of(cls, requests: Requests, topology: Topology) -> "Visits":
        """Each request at every cache that its user reaches."""
        pairs = as_pairs(requests)
        by_user = np.bincount(pairs.users, minlength=topology.n_users)
        users, caches = topology.edges.T
        firsts = np.append(0, np.bincount(caches, by_user[users], topology.n_caches).cumsum()).astype(
            np.int64
        )
        visitors = np.empty(firsts[-1], np.int64)
        _route(topology.links, pairs.users, firsts.copy(), visitors)
        return cls(pairs, visitors, firsts)

    def place(self, cache: int) -> slice:
        """Where a cache's visits stand."""
        return slice(self.firsts[cache], self.firsts[cache + 1])

    def stream(self, cache: int) -> np.ndarray:
        """The files that a cache is asked for, in order."""
        files = self.pairs.files.take(self.requests[self.place(cache)])
        files.flags.writeable = False
        return files

    def by_request(self, amounts: np.ndarray) -> np.ndarray:
        """For each request, the sum of its visits' amounts."""
        return np.bincount(self.requests, amounts, self.pairs.size)


@kernel
def _route(links: Links, users: np.ndarray, cursors: np.ndarray, visitors: np.ndarray) -> None:
    for request in range(len(users)):
        for cache in linked(links, users[request]):
            visitors[cursors[cache]] = request
            cursors[cache] += 1
