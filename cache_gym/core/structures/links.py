"""A network's edges as kernels read them, and the fixed order in which its caches rank for each file."""

from typing import NamedTuple

import numpy as np

from cache_gym.core.jit.compiled import Index, accessor, inlined
from cache_gym.core.jit.draws import mixed


class Links(NamedTuple):
    """Node i is linked to `others[firsts[i]:firsts[i + 1]]`. As a rule the nodes are users, and the others caches."""

    firsts: np.ndarray
    others: np.ndarray

    @classmethod
    def of(cls, edges: np.ndarray, n_nodes: int) -> "Links":
        """From pairs (node, other) that are sorted by node."""
        return cls(np.searchsorted(edges[:, 0], np.arange(n_nodes + 1)), np.array(edges[:, 1], np.int64))


@accessor
def linked(links: Links, node: Index) -> np.ndarray:
    """What a node is linked to."""
    return links.others[links.firsts[np.uint32(node)] : links.firsts[np.uint32(node) + 1]]


@inlined
def rank_for(file: Index, cache: Index) -> Index:
    """The fixed random number of a file and a cache, for rendezvous hashing. No two pairs have the same."""
    return mixed(((np.uint64(cache) << np.uint64(32)) | np.uint64(file)) + np.uint64(0x9E3779B97F4A7C15))
