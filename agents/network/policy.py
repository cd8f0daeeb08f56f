"""`learned-network`."""

import os

import numpy as np

from agents.decay.policy import LearnedDecay
from agents.models.archives import SHIPPED
from agents.network.rules import NetworkState, play_steps
from baselines.network.slot_network import SlotNetwork
from cache_gym.core.eviction import Cache
from cache_gym.core.structures.slots import SlotLog
from cache_gym.network.pairs import Visits
from cache_gym.network.problem import NetworkProblem
from cache_gym.policy.capabilities import Capabilities


class LearnedNetwork(SlotNetwork):
    """One `learned-decay` learner on all of a network's requests, for caches that divide the files among them.

    A copy is worth its file's index, times the share of recent requests that come from users who reach its cache and no
    other holder. After each request, of the user's caches that lack the file, the one that gains most over its victim
    loads it; and so on while any gains. It aims at the inelastic reward, and never prefetches.

    Guarantee: none. Cost: `learned-decay`'s, and for each cache that a request's user reaches, a pass over the links
    of that cache's users.

    The arguments are those of `LearnedDecay`.
    """

    capabilities = Capabilities(network=True, on_demand=True, silent_users=True)

    def __init__(self, prior: str | os.PathLike[str] | None = SHIPPED, online: bool = True) -> None:
        alone = LearnedDecay(prior, online, guard=False)
        self.learner = alone.learner
        self.capabilities = Capabilities(
            network=True, on_demand=True, silent_users=True, trained_on=alone.capabilities.trained_on
        )

    def _fill(self, problem: NetworkProblem, seed: int | None) -> np.ndarray:
        union = Cache.empty(problem.n_files, sum(problem.capacities))
        self.learner.state = self.learner.scaled_state(
            union, seed, problem.topology.scale(problem.capacities)
        )
        self.state = NetworkState.start(union, self.learner.state, problem)
        return self.state.placement.contents

    def advance(self, visits: Visits, ends: np.ndarray) -> SlotLog:
        pairs = visits.pairs
        log = SlotLog.blank(len(visits.requests), np.empty(len(ends), np.int64))
        play_steps(self.state, self.problem.topology.links, pairs.users, pairs.files, ends * pairs.width, log)
        self.learner.warn_of_failure()
        return log
