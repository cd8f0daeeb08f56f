"""Queues that know the total size of their members, and which queue each node is in."""

from typing import NamedTuple

import numpy as np

from cache_gym.core.jit.compiled import Index, inlined
from cache_gym.core.jit.intrinsics import preload
from cache_gym.core.structures import queues

NOWHERE = 255


class WeighedQueues(NamedTuple):
    """`totals[q]` is the size of queue q, and `home[node]` is a node's queue or `NOWHERE`."""

    links: np.ndarray
    home: np.ndarray
    totals: np.ndarray

    @classmethod
    def empty(cls, n_nodes: int, n_queues: int) -> "WeighedQueues":
        """Empty queues for the nodes from 0 to `n_nodes` − 1."""
        return cls(
            queues.empty(n_nodes, n_queues), np.full(n_nodes, NOWHERE, np.uint8), np.zeros(n_queues, np.int64)
        )


@inlined
def join(lists: WeighedQueues, node: Index, queue: int, size: int) -> None:
    """Make a node that is in no queue the newest of `queue`."""
    queues.push(lists.links, node, queue)
    lists.home[node] = queue
    lists.totals[np.uint8(queue)] += size


@inlined
def leave(lists: WeighedQueues, node: Index, size: int) -> None:
    """Take a node out of its queue."""
    queues.unlink(lists.links, node)
    lists.totals[lists.home[node]] -= size
    lists.home[node] = NOWHERE


@inlined
def expect_oldest(lists: WeighedQueues, queue: int) -> None:
    """Have the processor load the oldest node of a queue, which lies anywhere in a large array."""
    preload(lists.links, queues.oldest(lists.links, queue))
    preload(lists.home, queues.oldest(lists.links, queue))
