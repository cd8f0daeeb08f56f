"""What every policy provides. `docs/custom-policies.md` lists the optional members."""

from typing import Protocol, runtime_checkable

import numpy as np

from cache_gym.network.problem import NetworkProblem
from cache_gym.problem.problem import Problem


@runtime_checkable
class Policy(Protocol):
    """All that a caching policy needs."""

    def reset(self, problem: Problem, seed: int | None) -> None:
        """Forget everything and start on `problem`, drawing any randomness from `seed`."""

    def act(self) -> np.ndarray:
        """The configuration for the next step, shape (N,)."""

    def observe(self, requests: np.ndarray) -> None:
        """Learn one step's requests, in order."""


class NetworkPolicy(Protocol):
    """A policy that steers all caches at once. It says so with the attribute `network = True`.

    With `split="arrivals"`, a user who is silent in a slot has −1. A policy that allows for that says
    `silent_users = True`, and any other is refused.
    """

    def reset(self, problem: NetworkProblem, seed: int | None) -> None:
        """Forget everything and start on `problem`, drawing any randomness from `seed`."""

    def act(self) -> np.ndarray:
        """The configuration for the next step, shape (caches, N)."""

    def observe(self, requests: np.ndarray) -> None:
        """Learn one step's requests, shape (slots, users)."""
