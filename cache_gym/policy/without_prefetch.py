"""`prefetch=False`: any whole-file policy, run as a real cache would have to run it."""

import dataclasses
from typing import Any

import numpy as np

from cache_gym.core.eviction.real_cache import RealCache
from cache_gym.core.structures.slots import SlotLog
from cache_gym.errors import CacheGymError
from cache_gym.policy.base import SlotPolicy
from cache_gym.policy.capabilities import Capabilities, capabilities_of, combined, read_policy
from cache_gym.policy.lifecycle import bound_of, report_of, require_fit
from cache_gym.policy.registry import name_of
from cache_gym.policy.slot_view import as_slot_policy
from cache_gym.problem.problem import Problem

_PURPOSE = "run with prefetch=False (--no-prefetch)"


def without_prefetch(policy: Any, name: str, whole_files: bool = False) -> Any:
    """The policy itself if it loads only on demand; or its `on_demand_form()`; or else a real cache that follows it.

    :param whole_files: whether the problem makes a coded policy round its shares.
    """
    capabilities = capabilities_of(policy)
    if capabilities.on_demand:
        return policy
    if (changing := read_policy(policy).has_on_demand_form) is not None:
        return changing.on_demand_form()
    if capabilities.fractional and not whole_files:
        raise CacheGymError(
            f"{name} caches parts of files, so it cannot {_PURPOSE}. Use a whole-file policy such as ogb."
        )
    return WithoutPrefetch(policy)


class WithoutPrefetch(SlotPolicy):
    """Runs a policy as a virtual cache, which a real one follows: see `cache_gym.core.eviction.real_cache`.

    At one request a step, its misses are at most the policy's origin traffic.
    """

    capabilities = Capabilities(on_demand=True)

    def __init__(self, policy: Any) -> None:
        self.policy = policy
        own = capabilities_of(policy)
        # The real cache counts slots. It keeps within the bytes only by holding part of one fixed set.
        self.capabilities = dataclasses.replace(
            combined(policy), on_demand=True, sizes=own.sizes and own.static
        )
        self._virtual = as_slot_policy(policy, _PURPOSE)

    def check_problem(self, problem: Problem) -> None:
        """Refuse what the policy refuses."""
        require_fit(self.policy, name_of(self.policy), dataclasses.replace(problem, whole_files=True))

    def foresee(self, requests: np.ndarray) -> None:
        """Hand the trace to an offline policy."""
        self.policy.foresee(requests)

    def fit(self, prefix: np.ndarray) -> None:
        """Hand the prefix to a policy that trains."""
        self.policy.fit(prefix)

    def _fill(self, problem: Problem, seed: int | None) -> np.ndarray:
        self._virtual.reset(problem, seed)
        self._real_cache = RealCache(self._virtual.slot_cache.contents, problem.n_files)
        return self._real_cache.cache.files

    def advance(self, requests: np.ndarray, ends: np.ndarray) -> SlotLog:
        return self._real_cache.follow(requests, ends, self._virtual.advance(requests, ends))

    def report(self) -> dict[str, Any]:
        """The policy's own report."""
        return report_of(self.policy)

    def regret_bound(self, requests: np.ndarray) -> np.ndarray | None:
        """If the first fill is the policy's only prefetch, a real cache has only that to make up."""
        free = bound_of(self.policy, requests) if capabilities_of(self.policy).prefetches_once else None
        problem = self.problem
        return (
            None if free is None else free + problem.capacity * (problem.longest_step + problem.switch_cost)
        )
