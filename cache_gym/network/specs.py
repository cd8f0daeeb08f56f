"""Every way to name a topology: lists, a file, or `name:option=value,...`."""

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

from cache_gym import checks
from cache_gym.errors import CacheGymError, unknown
from cache_gym.network.layouts import PAPERS, random_topology
from cache_gym.network.topology import Topology
from cache_gym.network.topology_files import parse_json, read_graph, read_topology
from cache_gym.specs import build, parse_spec

TopologySource = Topology | str | os.PathLike[str] | Iterable[Iterable[int]]

DEFAULT_TOPOLOGY = "bhattacharjee"
DEFAULT_USERS, DEFAULT_CACHES = 10, 4


@dataclass(frozen=True)
class Matching:
    """The plan for a topology that `match_users` will choose from a prefix of the traffic."""

    n_users: int
    n_caches: int
    users_per_cache: int | None
    prefix: int | float | str | None
    seed: int
    name: str


def _sizes(
    known: tuple[int | None, int | None], users: int | None, caches: int | None, degree: int | None
) -> tuple[int, int]:
    """The numbers of users and caches: as written, else as the traffic and capacities say, else defaults."""
    n_users = checks.whole_number("users", (known[0] or DEFAULT_USERS) if users is None else users)
    enough = min(DEFAULT_CACHES, n_users)
    if degree is not None:
        enough = -(-n_users // checks.whole_number("users_per_cache", degree))
    return n_users, checks.whole_number("caches", (known[1] or enough) if caches is None else caches)


def _random(
    known: Any,
    /,
    users: int | None = None,
    caches: int | None = None,
    users_per_cache: int | None = None,
    seed: int = 0,
) -> Topology:
    """Each cache has users_per_cache random users."""
    return random_topology(*_sizes(known, users, caches, users_per_cache), users_per_cache, seed)


def _complete(known: Any, /, users: int | None = None, caches: int | None = None) -> Topology:
    """Every user reaches every cache."""
    n_users, n_caches = _sizes(known, users, caches, None)
    return Topology([range(n_caches)] * n_users)


def _hops(
    known: Any, /, path: str, hops: int = 2, users: str | None = None, caches: str | None = None
) -> Topology:
    """Each user reaches the caches within some hops, in the graph of a GraphML, GML or JSON file."""
    return read_graph(str(path), hops, users, caches)


def _matched(
    known: Any,
    /,
    users: int | None = None,
    caches: int | None = None,
    users_per_cache: int | None = None,
    prefix: int | float | str | None = None,
    seed: int = 0,
) -> Matching:
    """Users with like requests in a prefix share a cache; the prefix is not scored."""
    return Matching(*_sizes(known, users, caches, users_per_cache), users_per_cache, prefix, seed, "matched")


RULES: dict[str, Callable[..., Any]] = {
    "random": _random,
    "complete": _complete,
    "hops": _hops,
    "matched": _matched,
}


def plan_topology(
    source: TopologySource, n_users: int | None = None, n_caches: int | None = None
) -> Topology | Matching:
    """`make_topology`, which also takes `matched`. It needs no traffic, so it can check a spec early."""
    if isinstance(source, Topology):
        return source
    if not isinstance(source, str | os.PathLike):
        return Topology(source, n_caches)
    text = os.fspath(source)
    name = text.partition(":")[0].strip()
    if isinstance(source, os.PathLike) or os.path.isfile(text):  # noqa: PTH113 (False for any bad name)
        return read_topology(text, n_caches)
    if name.startswith("["):
        return Topology(parse_json(text, repr(text)), n_caches)
    if name in PAPERS:
        return build(name, lambda: Topology(PAPERS[name], name=name), parse_spec(text)[1])
    if name not in RULES and any(mark in text.partition("=")[0] for mark in "./\\"):
        return read_topology(text, n_caches)
    if name not in RULES:
        raise unknown("topology", name, [*PAPERS, *RULES])
    made = build(name, RULES[name], parse_spec(text)[1], (n_users, n_caches))
    if isinstance(made, Matching):
        return replace(made, name=text)
    return Topology(made, made.n_caches, text)


def make_topology(
    source: TopologySource, n_users: int | None = None, n_caches: int | None = None
) -> Topology:
    """A topology from lists, a JSON or CSV file, a paper's name, or a spec such as `random:caches=4`.

    `n_users` and `n_caches` stand in for sizes that the source does not state.
    """
    made = plan_topology(source, n_users, n_caches)
    if isinstance(made, Matching):
        raise CacheGymError("A matched topology depends on the traffic. Use match_users(traces, ...).")
    return made
