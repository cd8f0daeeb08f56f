"""Topologies that are built by a rule: the papers', random ones, and the reduction of a multi-hop graph."""

from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from cache_gym import checks
from cache_gym.errors import CacheGymError
from cache_gym.network.topology import Topology

PAPERS = {
    # The paper's sizes (10 users, 4 caches, 3 users a cache), with edges of our choice.
    "bhattacharjee": [[0], [0], [0, 1], [1], [1], [2], [2], [2, 3], [3], [3]],
    "makela-matched": [[0], [0], [1], [1], [2, 3], [2, 3]],
    "makela-mismatched": [[0, 3], [1, 2], [1], [3], [2], [0]],
}

# A policy given the same seed must not draw the numbers that made its topology.
_STREAM = 0x70B0


def random_topology(users: int, caches: int, users_per_cache: int | None = None, seed: int = 0) -> Topology:
    """Each cache gets `users_per_cache` random users, and users' numbers of caches differ by at most 1.

    :param users_per_cache: k. By default the least that leaves no user out.
    """
    users = checks.whole_number("users", users)
    caches = checks.whole_number("caches", caches)
    wanted = -(-users // caches) if users_per_cache is None else users_per_cache
    degree = checks.whole_number("users_per_cache", wanted)
    seed = checks.whole_number("seed", seed, 0)
    if degree > users:
        raise CacheGymError(f"users_per_cache={degree} is above the {users} users there are. Lower it.")
    rng = np.random.default_rng([seed, _STREAM])
    reached = np.zeros(users)
    links: list[list[int]] = [[] for _ in range(users)]
    for cache in range(caches):
        for user in np.argsort(reached + rng.random(users))[:degree]:
            links[user].append(cache)
            reached[user] += 1
    return Topology(links, name=f"random:users={users},caches={caches},users_per_cache={degree},seed={seed}")


def within_hops(
    edges: Iterable[Sequence[Hashable]],
    users: Sequence[Hashable],
    caches: Sequence[Hashable],
    hops: int,
    nodes: Iterable[Hashable] = (),
) -> Topology:
    """Reduce a multi-hop graph: each user reaches the caches that are at most `hops` edges away.

    :param edges: pairs of nodes, undirected. A node has any name, and a path may pass through any node.
    :param users: the node of each user, in order. Several users may share a node.
    :param caches: the node of each cache, in order.
    :param nodes: any that are in no edge.
    """
    hops = checks.whole_number("hops", hops, minimum=0)
    neighbours: dict[Hashable, set[Hashable]] = {node: set() for node in nodes}
    for edge in edges:
        if not isinstance(edge, list | tuple | np.ndarray) or len(edge) != 2 or not _are_names(edge):
            raise CacheGymError(f"Each edge must be a pair of node names; got {edge!r}.")
        one, other = edge
        if other in neighbours.get(one, ()):
            raise CacheGymError(f"The edge between {one!r} and {other!r} is repeated. List it once.")
        neighbours.setdefault(one, set()).add(other)
        neighbours.setdefault(other, set()).add(one)
    for kind, homes in (("user", users), ("cache", caches)):
        for node in homes:
            if not _are_names([node]) or node not in neighbours:
                raise CacheGymError(f"The {kind} node {node!r} is in no edge of the graph. Check its name.")
    links: list[list[int]] = [[] for _ in users]
    for cache, node in enumerate(caches):
        near, frontier = {node}, {node}
        for _ in range(min(hops, len(neighbours))):
            frontier = {other for one in frontier for other in neighbours[one]} - near
            near |= frontier
        for own, home in zip(links, users, strict=True):
            own += [cache] * (home in near)
    if not any(links):
        raise CacheGymError(f"No user is within {hops} hops of a cache. Raise hops.")
    return Topology(links, len(caches))


def _are_names(nodes: Iterable[object]) -> bool:
    return all(isinstance(node, Hashable) for node in nodes)
