"""Turning any policy into an expert whose writes IAWM can follow."""

import numpy as np

from cache_gym.core.slots import SlotLog
from cache_gym.evaluation.policy import Policy, SlotPolicy, serves_blocks
from cache_gym.evaluation.problem import Problem
from cache_gym.evaluation.stepping import Stepper


def as_expert(policy: Policy) -> SlotPolicy:
    """The policy itself if it logs its writes, or else a stand-in that steps it."""
    return policy if isinstance(policy, SlotPolicy) and serves_blocks(policy) else _Stepped(policy)


class _Stepped(SlotPolicy):
    """Finds a whole-file policy's writes by comparing its configurations, at O(N) a step."""

    def __init__(self, policy: Policy) -> None:
        self._policy = policy

    def _fill(self, problem: Problem, seed: int | None) -> np.ndarray:
        self._policy.reset(problem, seed)
        self._stepper = Stepper(self._policy, problem, "binary")
        self._contents = np.full(problem.capacity, problem.n_files, np.uint32)
        self._catch_up()
        return self._contents

    def _catch_up(self) -> SlotLog:
        self._stepper.install()
        wanted = np.append(self._stepper.held, 0) != 0
        slots = np.flatnonzero(~wanted[self._contents]).astype(np.uint32)
        wanted[self._contents] = False
        newcomers = np.flatnonzero(wanted)
        self._contents[slots] = self.problem.n_files
        self._contents[slots[: len(newcomers)]] = newcomers
        return SlotLog(slots, self._contents[slots], np.array([len(slots)], np.int64))

    def advance(self, requests: np.ndarray, ends: np.ndarray) -> SlotLog:
        logs = []
        for step in np.split(requests, ends[:-1]):
            self._policy.observe(step.copy())
            logs.append(self._catch_up())
        return SlotLog.joined(logs)
