"""The base of policies that start empty and admit every miss."""

from abc import abstractmethod

import numpy as np

from cache_gym.core.slots import SlotLog
from cache_gym.evaluation.policy import SlotPolicy
from cache_gym.evaluation.problem import Problem


class OnDemandPolicy(SlotPolicy):
    """Gives each request a slot: its own on a hit, a victim's on a miss.

    With several requests a step the policy still follows each one, and its state at the end of the step
    is installed.
    """

    def _fill(self, problem: Problem, seed: int | None) -> np.ndarray:
        self._contents = np.full(problem.capacity, problem.n_files, np.uint32)
        self._slot_of = np.full(problem.n_files + 1, -1, np.int32)
        self._prepare(problem, seed)
        return self._contents

    def advance(self, requests: np.ndarray, ends: np.ndarray) -> SlotLog:
        slots = np.empty(len(requests), np.uint32)
        self._assign(requests, slots, np.empty(len(requests), np.uint8))
        return SlotLog(slots, requests.astype(np.uint32), ends)

    def serve(self, requests: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if len(ends) < max(len(requests), self.problem.capacity // 4):
            return super().serve(requests, ends)
        # With a step for each request, a miss is a fetch, and the log need not be followed.
        hits = np.empty(len(requests), np.uint8)
        self._assign(requests, np.empty(len(requests), np.uint32), hits)
        return hits, self.shelf.skip_to(self._contents, hits)

    @abstractmethod
    def _prepare(self, problem: Problem, seed: int | None) -> None:
        """Set up the state that chooses victims."""

    @abstractmethod
    def _assign(self, requests: np.ndarray, slots: np.ndarray, hits: np.ndarray) -> None:
        """Write each request's slot, and whether its file was already there."""
