"""Queues of slots or of files, as doubly linked rings in one array.

The array's last nodes anchor the queues: queue q is the ring through node `len(links) − 1 − q`.
A node is in at most one queue.
"""

import numpy as np

from cache_gym.core.jit.compiled import Index, inlined

LINK = np.dtype([("older", "u4"), ("newer", "u4")])


def empty(n_nodes: int, n_queues: int = 1) -> np.ndarray:
    """Empty queues for the nodes from 0 to `n_nodes` − 1."""
    links = np.zeros(n_nodes + n_queues, LINK)
    links["older"][n_nodes:] = links["newer"][n_nodes:] = np.arange(n_nodes, len(links))
    return links


@inlined
def anchor(links: np.ndarray, queue: int = 0) -> Index:
    """The node that stands before a queue's oldest and after its newest."""
    return np.uint32(len(links) - 1 - queue)


@inlined
def oldest(links: np.ndarray, queue: int = 0) -> Index:
    """The node that was pushed longest ago, or the anchor of an empty queue."""
    return links[anchor(links, queue)].newer


@inlined
def push(links: np.ndarray, node: Index, queue: int = 0) -> None:
    """Make a node that is in no queue the newest of `queue`."""
    end = anchor(links, queue)
    newest = links[end].older
    links[np.uint32(node)].older = newest
    links[np.uint32(node)].newer = end
    links[newest].newer = node
    links[end].older = node


@inlined
def unlink(links: np.ndarray, node: Index) -> None:
    """Take a node out of its queue."""
    older = links[np.uint32(node)].older
    newer = links[np.uint32(node)].newer
    links[older].newer = newer
    links[newer].older = older
