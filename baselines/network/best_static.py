"""The best fixed configuration of a network in hindsight."""

import numpy as np

from baselines.network.slot_network import SlotNetwork
from baselines.support.offline import Offline
from cache_gym.core.structures.slots import SlotLog
from cache_gym.network.optimum.hindsight import hindsight
from cache_gym.network.pairs import Pairs, Visits
from cache_gym.network.problem import NetworkProblem
from cache_gym.policy.capabilities import Capabilities


class NetworkBestStatic(Offline, SlotNetwork):
    """Offline: holds the configuration that regret is measured against. It is `best-static` on a network.

    Guarantee: regret 0 at the horizon. Cost: with the inelastic reward, an integer program for each traffic.
    """

    capabilities = Capabilities(offline=True, network=True, silent_users=True)

    def _fill(self, problem: NetworkProblem, seed: int | None) -> np.ndarray:
        future = (
            self.future
            if isinstance(self.future, Pairs)
            else self.future.reshape(-1, problem.topology.n_users)
        )
        return np.concatenate(hindsight(future, problem).files)

    def advance(self, visits: Visits, ends: np.ndarray) -> SlotLog:
        return SlotLog.blank(0, np.zeros(len(ends), np.int64))
