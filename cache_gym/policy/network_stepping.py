"""What plays blocks of steps on a network; and the form that needs only a policy's `act` and `observe`."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any

import numpy as np

from cache_gym.core.served import Served
from cache_gym.network.pairs import Visits, as_table
from cache_gym.network.problem import NetworkProblem
from cache_gym.policy.capabilities import read_policy
from cache_gym.policy.protocols import NetworkPolicy
from cache_gym.policy.stepping import NO_STEP, Stepper
from cache_gym.problem.actions import as_action
from cache_gym.problem.problem import Problem


class NetworkServer(ABC):
    """Plays a network policy that has been reset."""

    @abstractmethod
    def serve(self, visits: Visits, ends: np.ndarray) -> Served:
        """Play the steps that end at the slots `ends`.

        Returns as hits how much each visit found of its file, and the loads by slot.
        """

    @abstractmethod
    def configurations(self) -> Iterable[np.ndarray] | None:
        """What each cache holds in the end, if that is known."""


class NetworkStepper(NetworkServer):
    """Installs each row of a policy's action in its cache, then shows it that step's requests and no others."""

    def __init__(self, policy: NetworkPolicy, problem: NetworkProblem, action: str | None) -> None:
        self._policy = policy
        self._topology = problem.topology
        self._held = np.zeros(problem.shape)
        self._last_streams = [NO_STEP] * len(self._held)
        self._caches = []
        for held, capacity in zip(self._held, problem.capacities, strict=True):
            cache = Stepper(policy, Problem(problem.n_files, capacity, problem.horizon), action)
            cache.held = held
            self._caches.append(cache)

    def serve(self, visits: Visits, ends: np.ndarray) -> Served:
        pairs = visits.pairs
        found = np.zeros(len(visits.requests))
        fetches, prefetches = np.zeros((2, len(pairs)))
        caches = range(len(self._caches))
        streams = [visits.stream(cache) for cache in caches]
        edges = np.append(0, ends) * pairs.width
        stops = [visits.requests[visits.place(cache)].searchsorted(edges).tolist() for cache in caches]
        start = 0
        for step, end in enumerate(ends.tolist()):
            action = as_action(self._policy.act(), self._held.shape, f"{type(self._policy).__name__}.act()")
            for cache in caches:
                fetched, prefetched = self._caches[cache].install(self._last_streams[cache], action[cache])
                fetches[start] += fetched
                prefetches[start] += prefetched
                own = slice(stops[cache][step], stops[cache][step + 1])
                self._last_streams[cache] = streams[cache][own]
                found[visits.place(cache)][own] = self._held[cache, streams[cache][own]]
            # A new array: a view would lead, through its `base`, to the requests to come.
            self._policy.observe(as_table(pairs[start:end]))
            start = end
        return Served(found, fetches, prefetches)

    def configurations(self) -> np.ndarray:
        return self._held


def network_server(policy: Any, problem: NetworkProblem, action: str | None) -> NetworkServer:
    """The fastest way to play blocks of steps with a network policy that has been reset.

    A policy's own `server(action)` may return one. Subclasses, which may act otherwise, do not inherit it.
    """
    offer = read_policy(policy).server
    own = None if offer is None else offer(action)
    return own if isinstance(own, NetworkServer) else NetworkStepper(policy, problem, action)
