"""How far the caches of a network hold the same files."""

from collections.abc import Iterable

import numpy as np

from cache_gym.network.topology import Topology


def duplicate_shares(configurations: Iterable[np.ndarray], topology: Topology) -> np.ndarray | None:
    """For each cache, the share of its files that a cache with a user in common holds too; or None, for parts."""
    held = []
    for configuration in configurations:
        files = np.flatnonzero(configuration)
        if (np.asarray(configuration)[files] != 1).any():
            return None
        held.append(files)
    shares = np.zeros(topology.n_caches)
    for cache, users in enumerate(topology.users_of):
        neighbours = {other for user in users for other in topology[user]} - {cache}
        if neighbours and len(held[cache]):
            shares[cache] = np.isin(held[cache], np.concatenate([held[other] for other in neighbours])).mean()
    return shares
