"""Multi-hop graphs from GraphML, GML and networkx's node-link JSON, as the Topology Zoo and Icarus have them."""

import os
import re
from collections.abc import Hashable
from typing import Any, NamedTuple

from cache_gym import checks
from cache_gym.errors import CacheGymError

ROLES = ("all", "leaves", "inner")
_GML_START = re.compile(r"^\s*graph\s*\[", re.MULTILINE)


class Graph(NamedTuple):
    """Nodes in the file's order, and each undirected edge between two of them once."""

    nodes: list[Hashable]
    edges: list[tuple[Hashable, Hashable]]

    def nodes_as(self, role: str, which: str, path: object) -> list[Hashable]:
        """All nodes; the leaves, which have at most one neighbour; or the inner ones."""
        if checks.one_of(role, which, ROLES) == "all":
            return self.nodes
        neighbours = dict.fromkeys(self.nodes, 0)
        for edge in self.edges:
            for node in edge:
                neighbours[node] += 1
        chosen = [node for node in self.nodes if (neighbours[node] <= 1) == (which == "leaves")]
        if not chosen:
            kind = "leaves" if which == "leaves" else "inner nodes"
            raise CacheGymError(
                f"The graph {path} has no {kind}, so {role}={which} gives none. Leave it out."
            )
        return chosen


def graph_format(data: bytes) -> str | None:
    """`GraphML` or `GML`, if a file looks like that."""
    text = _decoded(data)
    return "GraphML" if text.lstrip().startswith("<") else "GML" if _GML_START.search(text) else None


def parse_graph(kind: str, content: Any, path: str | os.PathLike[str]) -> Graph:
    """The graph in the bytes of a GraphML or GML file, or in parsed node-link JSON. Directions are ignored."""
    import networkx

    try:
        if kind == "GraphML":
            graph = networkx.parse_graphml(content)
        elif kind == "GML":
            # The Topology Zoo repeats labels, and has parallel links without saying so.
            text = _GML_START.sub(
                "graph [ multigraph 1 ", _decoded(content).replace("multigraph", "stated"), count=1
            )
            graph = networkx.parse_gml(text, label="id")
        else:
            graph = networkx.node_link_graph(content, edges="links" if "links" in content else "edges")
            if len(graph) != len(content["nodes"]):
                raise ValueError("an edge names a node that is not listed, or two nodes have one id")
    except Exception as error:  # the parsers raise many kinds
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise CacheGymError(f"The graph {path} is not valid {kind}: {cause}.") from None
    if not len(graph):
        raise CacheGymError(f"The graph {path} has no nodes.")
    simple = networkx.Graph(graph.edges())
    return Graph(list(graph), [(one, other) for one, other in simple.edges if one != other])


def _decoded(data: bytes) -> str:
    """GML is ASCII or Latin-1, and editors save it as UTF-8 or UTF-16. Only its names could differ."""
    is_wide = data[:2] in (b"\xff\xfe", b"\xfe\xff")
    return data.decode("utf-16" if is_wide else "utf-8-sig", errors="replace")
