"""The base of the built-in network policies."""

from abc import ABC, abstractmethod

import numpy as np

from cache_gym.network.pairs import Visits
from cache_gym.network.problem import NetworkProblem
from cache_gym.policy.base import BasePolicy
from cache_gym.policy.capabilities import Capabilities
from cache_gym.policy.configuration import safe_to_count
from cache_gym.policy.network import checked_table
from cache_gym.policy.protocols import NetworkServer
from cache_gym.problem.problem import Problem


class JointPolicy(BasePolicy, ABC):
    """Checks requests, and takes a single cache as the network of one user and one cache."""

    capabilities = Capabilities(network=True)
    problem: NetworkProblem

    def reset(self, problem: NetworkProblem | Problem, seed: int | None = None) -> None:
        """Forget everything and start on `problem`."""
        self._single = isinstance(problem, Problem)
        self.problem = NetworkProblem.of_one_cache(problem) if isinstance(problem, Problem) else problem
        self._start(self.problem, seed)

    def act(self) -> np.ndarray:
        """The configuration for the next step, as a new array: shape (caches, N), or (N,) for a single cache."""
        self._require_reset()
        held = safe_to_count(self._configuration())
        return held[0] if self._single else held

    def observe(self, requests: np.ndarray) -> None:
        """Learn one step's requests, shape (slots, users), with −1 for a silent user."""
        self._require_reset()
        checked = checked_table(np.reshape(requests, (-1, 1)) if self._single else requests, self.problem)
        if len(checked):
            self._learn(checked)

    @abstractmethod
    def _start(self, problem: NetworkProblem, seed: int | None) -> None: ...

    @abstractmethod
    def _configuration(self) -> np.ndarray: ...

    @abstractmethod
    def _learn(self, requests: np.ndarray) -> None: ...


class JointServer(JointPolicy, NetworkServer):
    """Its `observe` is `serve` for one step, so that stepping and `replay_network` cannot differ."""

    def _learn(self, requests: np.ndarray) -> None:
        visits = Visits.of(requests, self.problem.topology)
        if len(visits.pairs):
            self.serve(visits, np.array([len(visits.pairs)]))
