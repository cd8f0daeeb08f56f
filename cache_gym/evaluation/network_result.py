"""What one replay on a network measured."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cache_gym.evaluation.result import Result
from cache_gym.network.topology import Topology


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NetworkResult(Result):
    """A `Result` whose requests, `trained_on` and `warmup` included, are those of all users together.

    With the elastic reward a request can earn more than 1, and so the hit ratio can exceed 1.

    :param best_static_bounds: at each point of the curve, what no static configuration can exceed. Where that
        is above `curve.best_static_hits` the solver ran out of time, and regret may be higher by the gap.
    :param hits_by_cache: a request that earns at most 1 is divided among its caches by what each held.
    :param hits_by_user: each user's hits. Both are None in a result that was stored before format 3.
    :param duplicates_by_cache: in the end, the share of each cache's files that a cache with a user in common holds
        too. None for caches of parts of files, which are coded, and for those that do not show their contents.
    """

    topology: Topology
    reward: str
    best_static_bounds: np.ndarray
    hits_by_cache: np.ndarray | None = None
    hits_by_user: np.ndarray | None = None
    duplicates_by_cache: np.ndarray | None = None

    @property
    def best_static_bound(self) -> float:
        """An upper bound on the hits of any static configuration of whole files."""
        return float(self.best_static_bounds[-1])

    def setting(self) -> dict[str, Any]:
        """The network, as columns of a table."""
        sizes = {"users": self.topology.n_users, "caches": self.topology.n_caches}
        return {"topology": self.topology.name, **sizes, "reward": self.reward}

    def __repr__(self) -> str:
        text = super().__repr__()
        if self.best_static_exact:
            return text
        most = self.regret + self.best_static_bound - self.best_static_hits
        return f"{text[:-1]}, time-limited best static: regret<={most:.1f})"
