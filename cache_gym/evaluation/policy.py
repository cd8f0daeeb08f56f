"""The `Policy` protocol, and the bases of policies that serve a block of requests in one compiled call."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Protocol, TypeVar, runtime_checkable

import numpy as np

from cache_gym.core.slots import Shelf, SlotLog
from cache_gym.errors import CacheGymError
from cache_gym.evaluation.problem import Problem

T = TypeVar("T")


@runtime_checkable
class Policy(Protocol):
    """All that a caching policy needs. `docs/custom-policies.md` lists the optional extras."""

    def reset(self, problem: Problem, seed: int | None) -> None:
        """Forget everything and start on `problem`, drawing any randomness from `seed`."""

    def act(self) -> np.ndarray:
        """The configuration for the next step, shape (N,)."""

    def observe(self, requests: np.ndarray) -> None:
        """Learn one step's requests, in order."""


def as_requests(requests: object, n_files: int) -> np.ndarray:
    """File numbers as the kernels take them: checked, int32 and read-only, like a trace's."""
    given = np.ravel(np.asarray(requests))
    if len(given) and (given.dtype.kind not in "iu" or given.min() < 0 or given.max() >= n_files):
        raise CacheGymError(f"Requests must be whole file numbers from 0 to {n_files - 1}; got {given}.")
    checked = given.astype(np.int32)
    checked.flags.writeable = False
    return checked


class BlockPolicy(ABC):
    """A policy whose `observe` is `serve` for one step, so that stepping and `replay` cannot differ."""

    problem: Problem

    def reset(self, problem: Problem, seed: int | None = None) -> None:
        """Forget everything and start on `problem`."""
        self.problem = problem
        self._start(problem, seed)

    def act(self) -> np.ndarray:
        """The configuration for the next step, as a new array."""
        self._require_reset()
        return self._configuration()

    def observe(self, requests: np.ndarray) -> None:
        """Learn one step's requests, in order."""
        self._require_reset()
        checked = as_requests(requests, self.problem.n_files)
        if len(checked):
            self.serve(checked, np.array([len(checked)], np.int64))

    def _require_reset(self) -> None:
        if not hasattr(self, "problem"):
            raise CacheGymError(f"Call reset(problem, seed) on {type(self).__name__} before using it.")

    @abstractmethod
    def _start(self, problem: Problem, seed: int | None) -> None: ...

    @abstractmethod
    def _configuration(self) -> np.ndarray: ...

    @abstractmethod
    def serve(self, requests: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Play the steps that end at the offsets `ends`, unchecked. Returns hits and fetches by request.

        A step's fetches stand at its first request.
        """


class SlotPolicy(BlockPolicy):
    """A whole-file policy that says which file goes in which slot. A `Shelf` does its scoring."""

    def _start(self, problem: Problem, seed: int | None) -> None:
        self.shelf = Shelf(self._fill(problem, seed), problem.n_files)

    def _configuration(self) -> np.ndarray:
        return self.shelf.configuration()

    def serve(self, requests: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.shelf.serve(requests, ends, self.advance(requests, ends))

    @abstractmethod
    def _fill(self, problem: Problem, seed: int | None) -> np.ndarray:
        """Set up, and return the first file of each slot (N for an empty one)."""

    @abstractmethod
    def advance(self, requests: np.ndarray, ends: np.ndarray) -> SlotLog:
        """Learn the steps that end at the offsets `ends`, and return the writes made after each."""


def overrides(instance: object, base: type, *methods: str) -> bool:
    """Whether `instance` has its own version of any of `base`'s methods."""
    return any(
        getattr(getattr(instance, name), "__func__", None) is not getattr(base, name) for name in methods
    )


def serves_blocks(policy: object) -> bool:
    """Whether `serve` speaks for the policy: not so once a subclass overrides `act` or `observe`."""
    return isinstance(policy, BlockPolicy) and not overrides(policy, BlockPolicy, "act", "observe")


def trains(policy: object) -> bool:
    """Whether a policy takes a training prefix."""
    return hasattr(policy, "fit") and getattr(policy, "takes_prefix", True)


def for_one_run(learner: T, prefix: int) -> T:
    """A copy, if it is to be given a prefix: kept by the original, that would leak into its later runs."""
    return copy.deepcopy(learner) if prefix and trains(learner) else learner


def report_of(policy: object) -> dict[str, Any]:
    """What a policy says about its run, if anything."""
    report = policy.report() if hasattr(policy, "report") else None
    if not isinstance(report, Mapping | None):
        raise CacheGymError(f"{type(policy).__name__}.report() must return a dict, not {report!r}.")
    return dict(report or {})


def bound_of(policy: object, requests: np.ndarray) -> np.ndarray | None:
    """A policy's guarantee. One inherited from above the class that decides what is cached does not count."""
    for owner in type(policy).__mro__:
        if "regret_bound" in vars(owner):
            return policy.regret_bound(requests)  # type: ignore[attr-defined]
        if vars(owner).keys() & {"act", "observe", "serve", "advance"}:
            break
    return None


def start_policy(
    policy: Policy, problem: Problem, seed: int | None, future: np.ndarray, past: np.ndarray | None = None
) -> None:
    """Reset a policy. Only one that declares `offline = True` is handed the requests to come.

    :param past: the prefix set aside for training, for a policy that has `fit`.
    """
    if getattr(policy, "offline", False):
        policy.foresee(future)  # type: ignore[attr-defined]
    if past is not None and len(past) and trains(policy):
        policy.fit(past.copy())  # type: ignore[attr-defined]
    policy.reset(problem, seed)
