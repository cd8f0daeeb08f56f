"""Topologies from JSON and CSV files."""

import csv
import json
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from cache_gym import checks
from cache_gym.errors import CacheGymError, unknown
from cache_gym.network.graph_files import graph_format, parse_graph
from cache_gym.network.layouts import within_hops
from cache_gym.network.topology import Topology

_MOST_USERS = 10**6


def read_topology(path: str | os.PathLike[str], n_caches: int | None = None) -> Topology:
    """Read a topology. Users and caches are numbered from 0.

    JSON holds each user's list of caches, or `{"edges": [[user, cache], ...]}` with optional counts `users`
    and `caches`. CSV has a row `user,cache` for each edge; an empty cache marks a user that has none.
    """
    if graph_format(Path(path).expanduser().read_bytes()):
        raise _is_a_graph(path)
    text = _text(path)
    if not text.lstrip().startswith(("[", "{")):
        return Topology(_links(_rows(text, path), None, path), n_caches, os.fspath(path))
    content = parse_json(text, path)
    if isinstance(content, dict):
        if "nodes" in content:
            raise _is_a_graph(path)
        _check_keys(content, ["edges"], ["users", "caches"], path)
        n_caches = content.get("caches", n_caches)
        content = _links(content["edges"], content.get("users"), path)
    elif all(isinstance(row, list) and len(row) == 2 for row in content) and _could_be_edges(content):
        raise CacheGymError(
            f"{path} could list edges (user, cache), or two caches for each user. "
            'Write it as {"edges": [[user, cache], ...]}.'
        )
    return Topology(content, n_caches, os.fspath(path))


def read_graph(
    path: str | os.PathLike[str], hops: int, users: str | None = None, caches: str | None = None
) -> Topology:
    """`within_hops` of the graph in a GraphML, GML or JSON file.

    JSON is networkx's node-link form, or has the lists `edges`, `users` and `caches`.

    :param users: `"all"` nodes, which is the default, the `"leaves"` or the `"inner"` ones. So is `caches`.
    """
    content: Any = Path(path).expanduser().read_bytes()
    if (kind := graph_format(content)) is None:
        kind = "node-link JSON"
        content = parse_json(_text(path), path)
        if not isinstance(content, dict) or "nodes" not in content:
            _check_keys(content, ["edges", "users", "caches"], [], path)
            if users is not None or caches is not None:
                raise CacheGymError(f"{path} lists its own users and caches. Leave out users= and caches=.")
            return within_hops(content["edges"], content["users"], content["caches"], hops)
    graph = parse_graph(kind, content, path)
    chosen = graph.nodes_as("users", users or "all", path), graph.nodes_as("caches", caches or "all", path)
    return within_hops(graph.edges, *chosen, hops, graph.nodes)


def _is_a_graph(path: str | os.PathLike[str]) -> CacheGymError:
    return CacheGymError(
        f"{path} is a graph of nodes. Say how far users reach, as in hops:path={path},hops=1."
    )


def parse_json(text: str, source: object) -> Any:
    """The value in `text`, or an error that names its source."""
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise CacheGymError(f"The topology {source} is not valid JSON: {error}.") from None


def _could_be_edges(pairs: list[list[Any]]) -> bool:
    """Whether pairs are also a sound list of edges: none twice, and users and caches without gaps."""
    if not pairs or not all(isinstance(number, int) for pair in pairs for number in pair):
        return False
    users, caches = map(set, zip(*pairs, strict=True))
    gapless = all(numbers == set(range(len(numbers))) for numbers in (users, caches))
    return gapless and len(set(map(tuple, pairs))) == len(pairs)


def _text(path: str | os.PathLike[str]) -> str:
    data = Path(path).expanduser().read_bytes()
    try:
        return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeError:
        raise CacheGymError(f"The topology {path} is not text. Save it as JSON or CSV, in UTF-8.") from None


def _check_keys(content: Any, lists: list[str], optional: list[str], path: object) -> None:
    for key in content if isinstance(content, dict) else ():
        if key not in lists + optional:
            raise unknown(f"key of {path}", key, lists + optional)
    for key in lists:
        if not isinstance(content, dict) or not isinstance(content.get(key), list):
            raise CacheGymError(f"{path} must hold a JSON object with the list {key!r}.")


def _rows(text: str, path: object) -> list[list[Any]]:
    lines = [line.strip(" ") for line in text.splitlines() if line.strip() and not line.startswith("#")]
    separator = next((mark for mark in ",;\t" if lines and mark in lines[0]), " ")
    cells = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        rows = [[cell.strip() for cell in row] for row in cells]
    except csv.Error as error:
        raise CacheGymError(f"The topology {path} is not CSV: {error}.") from None
    if rows and not any(_is_number(cell) for cell in rows[0]):
        header = [name.lower().removesuffix("_id").removesuffix("s") for name in rows.pop(0)]
        if sorted(header) != ["cache", "user"]:
            raise CacheGymError(
                f"{path} must have the two columns user and cache, which hold numbers from 0."
            )
        rows = [row if header[0] == "user" else row[::-1] for row in rows]
    return [[int(cell) if _is_number(cell) else cell or None for cell in row] for row in rows]


def _is_number(cell: str) -> bool:
    return re.fullmatch(r"-?[0-9]{1,18}", cell) is not None


def _links(edges: Iterable[Any], stated: int | None, path: object) -> list[list[int]]:
    count = None if stated is None else checks.whole_number("users", stated)
    checks.number("users", count or 0, maximum=_MOST_USERS)
    links: dict[int, list[int]] = {user: [] for user in range(count or 0)}
    for edge in edges:
        if not isinstance(edge, list) or len(edge) != 2:
            raise CacheGymError(f"In {path}, each edge must be a user and a cache; got {edge!r}.")
        user = checks.whole_number(f"In {path}, a user", edge[0], minimum=0)
        if count is not None and user >= count:
            raise CacheGymError(f"{path} has an edge from user {user}, but only {count} users. Count from 0.")
        links.setdefault(user, []).extend([] if edge[1] is None else [edge[1]])
    for user in range(len(links)):
        if user not in links:
            raise CacheGymError(
                f"{path} has user {max(links)} but no user {user}. Number the users from 0, and list one "
                "that has no cache with an empty cache (null in JSON)."
            )
    return [links[user] for user in range(len(links))]
