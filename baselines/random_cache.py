"""A cache that ignores the requests."""

import numpy as np

from cache_gym.core.jit.compiled import kernel
from cache_gym.core.structures.slots import SlotLog
from cache_gym.policy.base import SlotPolicy
from cache_gym.problem.problem import Problem


class Random(SlotPolicy):
    """Holds C files chosen at random, and each step trades one for a random other.

    It is chance level, not random eviction: the expected hit ratio is C/N on any trace.
    Cost: O(1) a step.
    """

    def _fill(self, problem: Problem, seed: int | None) -> np.ndarray:
        self._rng = np.random.default_rng(seed)
        self._order = self._rng.permutation(problem.n_files)
        return self._order[: problem.capacity]

    def advance(self, requests: np.ndarray, ends: np.ndarray) -> SlotLog:
        log = SlotLog.blank(len(ends), np.arange(1, len(ends) + 1))
        _trade_files(
            self._order, self.problem.capacity, self._rng.random((len(ends), 2)), log.slots, log.files
        )
        return log


@kernel
def _trade_files(
    order: np.ndarray, capacity: int, draws: np.ndarray, slots: np.ndarray, files: np.ndarray
) -> None:
    """The first C of `order` are cached."""
    for step in range(len(draws)):
        slot = int(draws[step, 0] * capacity)
        if capacity < len(order):
            other = capacity + int(draws[step, 1] * (len(order) - capacity))
            order[slot], order[other] = order[other], order[slot]
        slots[step], files[step] = slot, order[slot]
