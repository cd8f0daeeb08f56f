"""Plays a network policy that has only `act` and `observe`, under the environment's rules."""

from typing import Any

import numpy as np

from cache_gym.core.compiled import kernel
from cache_gym.envs.actions import as_action
from cache_gym.evaluation.network.policy import NetworkPolicy
from cache_gym.evaluation.network.problem import NetworkProblem
from cache_gym.evaluation.problem import Problem
from cache_gym.evaluation.stepping import Serve, Stepper


class NetworkStepper:
    """Installs each row of a policy's action in its cache, then shows it that step's requests and no others."""

    def __init__(self, policy: NetworkPolicy, problem: NetworkProblem, action: str | None) -> None:
        self._policy, self._edges, self._held = policy, problem.topology.edges, np.zeros(problem.shape)
        self._caches = []
        for held, capacity in zip(self._held, problem.capacities, strict=True):
            cache = Stepper(policy, Problem(problem.n_files, capacity, problem.horizon), action)  # type: ignore[arg-type]
            cache.held = held
            self._caches.append(cache)

    def serve(self, requests: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each request, how much of its file the user's caches hold together; and fetches by slot."""
        shares, fetches, start = np.zeros(requests.shape), np.zeros(len(requests)), 0
        for end in ends.tolist():
            action = as_action(self._policy.act(), self._held.shape, f"{type(self._policy).__name__}.act()")
            fetches[start] = sum(cache.install(row) for cache, row in zip(self._caches, action, strict=True))
            # A view would lead, through its `base`, to the requests to come.
            step = requests[start:end].copy()
            add_shares(self._held, self._edges, step, shares[start:end])
            self._policy.observe(step)
            start = end
        return shares, fetches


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
    own = policy.server(action) if "server" in vars(type(policy)) else None
    return own or NetworkStepper(policy, problem, action).serve
