"""Plays a policy that has only `act` and `observe`, under the environment's rules."""

import warnings
from collections.abc import Callable

import numpy as np

from cache_gym.core.actions import BINARY, FRACTIONAL, install
from cache_gym.envs.actions import MODES, as_action, refuse_values
from cache_gym.evaluation.policy import BlockPolicy, Policy, serves_blocks
from cache_gym.evaluation.problem import Problem

Serve = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


class Stepper:
    """Installs each of a policy's actions, then shows it that step's requests and no others.

    :param action: the action mode. By default an action of 0s and 1s is binary and any other fractional.
    """

    def __init__(self, policy: Policy, problem: Problem, action: str | None = None) -> None:
        self.held = np.zeros(problem.n_files)
        self._policy, self._capacity = policy, problem.capacity
        self._mode = None if action is None else MODES.index(action)
        self._scratch = np.empty(problem.n_files)
        self._started = self._warned = False

    def install(self, given: np.ndarray | None = None) -> float:
        """Put the policy's next configuration (or one `given`) in `held`, and return the fetches charged."""
        owner = f"{type(self._policy).__name__}.act()"
        wanted = self._policy.act() if given is None else given
        action = as_action(wanted, self.held.shape, owner).astype(np.float64)
        mode = self._mode
        if mode is None:
            mode = BINARY if ((action == 0) | (action == 1)).all() else FRACTIONAL
        refuse_values(action, mode, owner)
        fetched, clipped = install(action, mode, self.held, self._capacity, self._scratch)
        if clipped and not self._warned:
            self._warned = True
            warnings.warn(
                f"{owner} gave a configuration that does not fit a capacity of {self._capacity}. "
                "It was cut to fit, as in the environment.",
                stacklevel=2,
            )
        charged, self._started = fetched if self._started else 0.0, True
        return charged

    def serve(self, requests: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Hits and fetches by request, as from `BlockPolicy.serve`."""
        hits, fetches = np.empty(len(requests)), np.zeros(len(requests))
        start = 0
        for end in ends.tolist():
            fetches[start] = self.install()
            # A view would lead, through its `base`, to the requests to come.
            step = requests[start:end].copy()
            hits[start:end] = self.held[step]
            self._policy.observe(step)
            start = end
        return hits, fetches


def server(policy: Policy, problem: Problem, action: str | None = None) -> Serve:
    """The fastest way to play blocks of steps with a policy that has been reset."""
    if isinstance(policy, BlockPolicy) and serves_blocks(policy) and action != "scores":
        return policy.serve
    return Stepper(policy, problem, action).serve
