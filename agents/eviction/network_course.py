"""What the trainer needs to know of a network's shortlists, and the networks that it plays on."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from numpy.random import Generator

from agents.eviction.courses import EPISODE, GENERATED_AN_OWN, ShortlistCourse
from agents.training.curriculum import draw_episode
from agents.training.held_out import RIVALS
from cache_gym.core.features.shortlist import IN_USE
from cache_gym.envs.shortlist.network_env import NetworkShortlistVectorEnv
from cache_gym.envs.shortlist.network_episodes import Networks
from cache_gym.network.assembly import Network
from cache_gym.network.layouts import random_topology
from cache_gym.network.problem import resolve_capacities
from cache_gym.network.topology import Topology
from cache_gym.network.traffic import TrafficSource
from cache_gym.problem.capacity import Capacity
from cache_gym.traces import patterns
from cache_gym.traces.trace import Trace

MOST_CACHES = 8
_MOST_USERS = 24
_MOST_REACH = 4.0  # caches a user, on average
_OWN_TOPOLOGY_SHARE = 0.5  # of the episodes from the user's logs


class NetworkCourse(ShortlistCourse):
    """One `PerFilePolicy` for every cache, on the user's topology and on random ones.

    :param own: the user's logs, each with a capacity.
    :param conditions: the reward, the requests a step and the costs.
    """

    vector_class = NetworkShortlistVectorEnv
    steps = 2_000_000
    rivals = ("learned-network", "hashed", "qlru-delta", *RIVALS)

    def __init__(
        self,
        own: Sequence[tuple[Trace, Capacity]],
        topology: Topology,
        conditions: Mapping[str, Any],
        rows: int,
    ) -> None:
        logs = [Networks(functools.partial(_on_own_log, *pair, topology)) for pair in own]
        generated = [Networks(_generated)] * max(1, GENERATED_AN_OWN * len(own))
        # This topology only says how many caches an observation has room for.
        episodes = {"traces": logs + generated, "topology": [range(MOST_CACHES)], "split": "arrivals"}
        super().__init__({**episodes, "episode_length": EPISODE, **conditions}, rows)
        self.policy_arguments = self.policy_arguments | {"by_home_share": conditions["reward"] == "inelastic"}

    def choose(self, network: Any, rows: torch.Tensor) -> torch.Tensor:
        has_list = rows[..., 0, IN_USE] > 0
        actions = torch.zeros(rows.shape[:-1])
        actions[has_list] = super().choose(network, rows[has_list])
        return actions

    def examples(self, envs: Any, rows: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """Of each copy's caches that have a list, a random one."""
        _, targets = super().examples(envs, rows)
        caches = (rows[..., 0, IN_USE] + torch.rand(rows.shape[:2]) / 2).argmax(dim=1)
        copies = torch.arange(len(rows))
        return rows[copies, caches], targets[copies, caches]


def _random_topology(rng: Generator) -> Topology:
    n_caches = int(rng.integers(1, MOST_CACHES + 1))
    n_users = int(rng.integers(max(2, n_caches), _MOST_USERS + 1))
    reach = rng.uniform(1, min(n_caches, _MOST_REACH))
    users_per_cache = int(np.ceil(reach * n_users / n_caches))
    return random_topology(n_users, n_caches, min(users_per_cache, n_users), int(rng.integers(2**31)))


def _random_users(rng: Generator, n_users: int, length: int) -> np.ndarray:
    """Users of unequal activity, who speak request by request, or in visits of which several go on at once."""
    shares = rng.dirichlet(np.full(n_users, rng.choice([1.0, 30.0])))
    if rng.random() < 0.3:
        return patterns.in_turns(rng, shares, 1, length)
    lanes = patterns.in_turns(rng, np.ones(int(rng.integers(1, 17))), rng.uniform(1, 4), length)
    visit = 3 * 100 ** rng.random()
    users = np.empty(length, np.int64)
    for lane in np.unique(lanes):
        users[lanes == lane] = patterns.in_turns(rng, shares, visit, int((lanes == lane).sum()))
    return users


def _as_network(trace: Trace, topology: Topology, capacity: Capacity) -> Network:
    traffic = TrafficSource(trace, "arrivals").draw(topology.n_users, 0)
    return Network(
        traffic, topology, resolve_capacities(capacity, topology.n_caches, trace.n_files), prefix=0
    )


def _with_users(rng: Generator, trace: Trace, topology: Topology) -> Trace:
    return Trace(trace.requests, trace.n_files, users=_random_users(rng, topology.n_users, len(trace)))


def _on_own_log(trace: Trace, capacity: Capacity, topology: Topology, seed: int) -> Network:
    rng = np.random.default_rng([seed, 0x0E71])
    if topology.n_caches <= MOST_CACHES and rng.random() < _OWN_TOPOLOGY_SHARE:
        return _as_network(trace, topology, capacity)
    other = _random_topology(rng)
    return _as_network(trace if trace.users is not None else _with_users(rng, trace, other), other, capacity)


def _generated(seed: int) -> Network:
    """The mixture's capacity is what a user reaches."""
    rng = np.random.default_rng([seed, 0x0E72])
    trace, reached = draw_episode(rng)
    topology = _random_topology(rng)
    capacity = max(2, round(reached * topology.n_users / len(topology.edges)))
    return _as_network(_with_users(rng, trace, topology), topology, min(capacity, trace.n_files))
