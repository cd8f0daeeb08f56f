"""Plays a network policy that has only `act` and `observe`, under the environment's rules."""

from typing import Any

import numpy as np

from cache_gym.core.compiled import kernel
from cache_gym.core.served import Served
from cache_gym.network.problem import NetworkProblem
from cache_gym.policy.capabilities import read_policy
from cache_gym.policy.protocols import NetworkPolicy
from cache_gym.policy.stepping import Serve, Stepper
from cache_gym.problem.actions import as_action
from cache_gym.problem.problem import Problem


class NetworkStepper:
    """Installs each row of a policy's action in its cache, then shows it that step's requests and no others."""

    def __init__(self, policy: NetworkPolicy, problem: NetworkProblem, action: str | None) -> None:
        self._policy = policy
        self._topology = problem.topology
        self._held = np.zeros(problem.shape)
        self._last_step = np.empty((0, problem.topology.n_users), np.int32)
        self._caches = []
        for held, capacity in zip(self._held, problem.capacities, strict=True):
            cache = Stepper(policy, Problem(problem.n_files, capacity, problem.horizon), action)
            cache.held = held
            self._caches.append(cache)

    def serve(self, requests: np.ndarray, ends: np.ndarray) -> Served:
        """As hits, how much of each request's file the user's caches hold together; and the loads by slot."""
        shares = np.zeros(requests.shape)
        fetches, prefetches = np.zeros((2, len(requests)))
        start = 0
        for end in ends.tolist():
            action = as_action(self._policy.act(), self._held.shape, f"{type(self._policy).__name__}.act()")
            for cache, users, row in zip(self._caches, self._topology.users_of, action, strict=True):
                fetched, prefetched = cache.install(self._last_step[:, users].ravel(), row)
                fetches[start] += fetched
                prefetches[start] += prefetched
            self._last_step = requests[start:end].copy()
            add_shares(self._held, self._topology.edges, self._last_step, shares[start:end])
            # A view would lead, through its `base`, to the requests to come.
            self._policy.observe(self._last_step.copy())
            start = end
        return Served(shares, fetches, prefetches)


@kernel
def add_shares(held: np.ndarray, edges: np.ndarray, requests: np.ndarray, shares: np.ndarray) -> None:
    """Add to `shares[slot, user]` what each of the user's caches holds of the file requested."""
    for slot in range(len(requests)):
        for edge in range(len(edges)):
            user = edges[edge, 0]
            shares[slot, user] += held[edges[edge, 1], requests[slot, user]]


def network_server(policy: Any, problem: NetworkProblem, action: str | None) -> Serve:
    """The fastest way to play blocks of steps with a network policy that has been reset.

    A policy's own `server(action)` may return one. Subclasses, which may act otherwise, do not inherit it.
    """
    offer = read_policy(policy).server
    own = None if offer is None else offer(action)
    return own or NetworkStepper(policy, problem, action).serve
