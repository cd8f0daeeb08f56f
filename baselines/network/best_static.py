"""The best fixed configuration of a network in hindsight."""

import numpy as np

from baselines.network.base import JointPolicy
from baselines.offline import Offline
from cache_gym.core.served import Served, pending_loads
from cache_gym.network.optimum.hindsight import hindsight
from cache_gym.network.problem import NetworkProblem
from cache_gym.policy.capabilities import Capabilities
from cache_gym.policy.network_stepping import add_shares
from cache_gym.policy.stepping import Serve


class NetworkBestStatic(Offline, JointPolicy):
    """Offline: holds the configuration that regret is measured against. It is `best-static` on a network.

    Guarantee: regret 0 at the horizon. Cost: with the inelastic reward, an integer program for each traffic.
    """

    capabilities = Capabilities(offline=True, network=True)

    def _start(self, problem: NetworkProblem, seed: int | None) -> None:
        best = hindsight(self.future.reshape(-1, problem.topology.n_users), problem)
        self._held = np.zeros(problem.shape, np.int8)
        for held, files in zip(self._held, best.files, strict=True):
            held[files] = 1

    def _configuration(self) -> np.ndarray:
        return self._held.copy()

    def _learn(self, requests: np.ndarray) -> None:
        """Nothing changes."""

    def server(self, action: str | None) -> Serve:
        """Plays blocks of steps. Every action mode installs a full cache of whole files as it is."""
        pending = pending_loads(first_fill=self._held.sum())

        def serve(requests: np.ndarray, ends: np.ndarray) -> Served:
            shares = np.zeros(requests.shape)
            add_shares(self._held, self.problem.topology.edges, requests, shares)
            fetches, prefetches = np.zeros((2, len(requests)))
            prefetches[0] = pending["prefetches"][0]
            pending["prefetches"] = 0
            return Served(shares, fetches, prefetches)

        return serve
