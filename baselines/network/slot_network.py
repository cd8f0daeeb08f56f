"""The base of network policies that say which file goes in which slot, a block of steps at a time."""

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from baselines.network.base import JointServer
from cache_gym.core.structures.served import Served
from cache_gym.core.structures.slots import SlotLog
from cache_gym.network.pairs import Visits
from cache_gym.network.problem import NetworkProblem
from cache_gym.network.slots import NetworkSlots
from cache_gym.policy.protocols import NetworkServer


class SlotNetwork(JointServer):
    """`SlotPolicy` for a network. The slots of all caches stand in one row, cache after cache."""

    def _start(self, problem: NetworkProblem, seed: int | None) -> None:
        self.slots = NetworkSlots(
            self._fill(problem, seed), problem.capacities, problem.n_files, problem.topology
        )

    def _configuration(self) -> np.ndarray:
        return self.slots.configuration()

    def server(self, action: str | None) -> NetworkServer | None:
        """Itself, unless the action mode would fill its empty slots."""
        return None if action == "scores" else self

    def serve(self, visits: Visits, ends: np.ndarray) -> Served:
        return self.slots.serve(visits, ends, self.advance(visits, ends))

    def configurations(self) -> Iterator[np.ndarray]:
        return (np.bincount(files, minlength=self.problem.n_files) for files in self.slots.files())

    @abstractmethod
    def _fill(self, problem: NetworkProblem, seed: int | None) -> np.ndarray:
        """Set up, and return the first file of each slot (N for an empty one)."""

    @abstractmethod
    def advance(self, visits: Visits, ends: np.ndarray) -> SlotLog:
        """Learn the steps that end at the slots `ends`, and return the writes made after each."""
