"""Network policies, and how any single-cache policy becomes one."""

import copy
import dataclasses
import warnings
from typing import Any

import numpy as np

from cache_gym import checks
from cache_gym.core.served import Served
from cache_gym.errors import CacheGymError
from cache_gym.network.problem import NetworkProblem
from cache_gym.policy.base import BasePolicy
from cache_gym.policy.capabilities import Capabilities, capabilities_of, read_policy
from cache_gym.policy.history import Timeline
from cache_gym.policy.lifecycle import bound_of, report_of, require_fit, start_policy
from cache_gym.policy.protocols import Policy
from cache_gym.policy.registry import make_policy, name_of
from cache_gym.policy.stepping import Serve, server
from cache_gym.policy.without_prefetch import without_prefetch
from cache_gym.problem.actions import as_action


def cache_seed(seed: int | None, cache: int) -> int | None:
    """A seed for each cache. The first keeps the run's, so that one cache alone equals `replay`."""
    if seed is None or cache == 0:
        return seed
    return int(np.random.SeedSequence(seed, spawn_key=(0xCAC4E, cache)).generate_state(1)[0])


class PerCache(BasePolicy):
    """Runs a copy of a single-cache policy on each cache, with its own seed and its own users' requests.

    A cache of k users sees their requests slot by slot, as steps of k·r requests out of k·T.
    After `reset`, `members` maps each cache that has users to its policy.

    :param policy: a spec or a class, which is made afresh for each cache; or an instance, which is copied.
    :param prefetch: if false, each cache runs it without prefetching.
    """

    capabilities = Capabilities(network=True)

    def __init__(self, policy: str | Policy | type, prefetch: bool = True) -> None:
        self._source = policy
        self._prefetch = checks.flag("prefetch", prefetch)
        self._sample = make_policy(policy)
        self.capabilities = dataclasses.replace(
            capabilities_of(self._sample), network=True, bounds_prefetches=True
        )
        self._future: np.ndarray | None = None
        self._past: np.ndarray | None = None

    def foresee(self, requests: np.ndarray) -> None:
        """Take the requests to come, for an offline policy."""
        self._future = requests

    def fit(self, prefix: np.ndarray) -> None:
        """Take the prefix that was set aside for training."""
        self._past = prefix

    def check_problem(self, problem: NetworkProblem) -> None:
        """Refuse a network on one of whose caches the policy cannot run."""
        if not isinstance(problem, NetworkProblem):
            raise CacheGymError("PerCache runs on a network. Use replay_network, or the policy itself.")
        for cache in np.flatnonzero(problem.topology.degrees).tolist():
            require_fit(self._as_run(self._sample, problem), name_of(self._source), problem.of_cache(cache))

    def reset(self, problem: NetworkProblem, seed: int | None = None) -> None:
        """Start a fresh policy on each cache."""
        self.check_problem(problem)
        if self.offline and self._future is None:
            raise CacheGymError(f"{name_of(self._source)} needs the whole traffic. Call foresee(requests).")
        self.problem = problem
        self._users = problem.topology.users_of
        self.members = {
            cache: self._as_run(self._fresh(), problem)
            for cache, users in enumerate(self._users)
            if len(users)
        }
        for cache, member in self.members.items():
            future = self._stream(self._future, cache) if self._future is not None else np.empty(0, np.int32)
            past = None if self._past is None else self._stream(self._past, cache)
            start_policy(member, problem.of_cache(cache), cache_seed(seed, cache), future, past)
        self._past = None  # or it would leak into a later run

    def _as_run(self, policy: Policy, problem: NetworkProblem) -> Policy:
        return (
            policy if self._prefetch else without_prefetch(policy, name_of(self._source), problem.whole_files)
        )

    def _fresh(self) -> Policy:
        if isinstance(self._source, str | type):
            return make_policy(self._source)
        try:
            return copy.deepcopy(self._source)
        except (TypeError, ValueError, RuntimeError, copy.Error) as error:
            raise CacheGymError(
                f"Each cache needs its own copy of {name_of(self._source)}, which cannot be copied: {error}. "
                "Give its class or its spec instead."
            ) from error

    def _stream(self, requests: np.ndarray, cache: int) -> np.ndarray:
        stream = requests.take(self._users[cache], axis=1).ravel()
        stream.flags.writeable = False
        return stream

    def act(self) -> np.ndarray:
        """Every cache's configuration. One without users stays empty."""
        held = np.zeros(self.problem.shape)
        for cache, member in self.members.items():
            held[cache] = as_action(member.act(), held.shape[1:], f"{type(member).__name__}.act()")
        return held

    def observe(self, requests: np.ndarray) -> None:
        """Show each cache its users' requests."""
        for cache, member in self.members.items():
            member.observe(self._stream(requests, cache).copy())

    def server(self, action: str | None) -> Serve:
        """Plays blocks of steps, each cache in its own fastest way."""
        servers = {
            cache: server(member, self.problem.of_cache(cache), action)
            for cache, member in self.members.items()
        }

        def serve(requests: np.ndarray, ends: np.ndarray) -> Served:
            shares = np.zeros(requests.shape)
            fetches, prefetches = np.zeros((2, len(requests)))
            known = True
            for cache, own in servers.items():
                users = self._users[cache]
                served = own(self._stream(requests, cache), ends * len(users))
                shares[:, users] += served.hits.reshape(-1, len(users))
                fetches += served.fetches[:: len(users)]
                if served.prefetches is None:
                    known = False
                else:
                    prefetches += served.prefetches[:: len(users)]
            return Served(shares, fetches, prefetches if known else None)

        return serve

    def regret_bound(self, slots: np.ndarray) -> np.ndarray | None:
        """The sum of the caches' guarantees, which holds as long as their rewards add up."""
        if self.problem.coupled:
            return None
        bounds = [
            bound_of(member, slots * len(self._users[cache]), self.problem.prefetch_cost)
            for cache, member in self.members.items()
        ]
        known = [bound for bound in bounds if bound is not None]
        return np.sum(known, axis=0) if len(known) == len(bounds) else None

    def report(self) -> dict[str, float | Timeline]:
        """The caches' numeric reports, averaged over their requests. A lone cache's report is kept whole."""
        reports: list[dict[str, Any]] = [report_of(member) for member in self.members.values()]
        weights = self.problem.topology.degrees[list(self.members)]
        if weights.tolist() == [self.problem.topology.n_users]:
            return reports[0]
        return {
            name: float(np.average([report[name] for report in reports], weights=weights))
            for name in reports[0]
            if all(isinstance(report.get(name), int | float) for report in reports)
        }


def network_policy(source: Any, problem: NetworkProblem, made: Any = None, prefetch: bool = True) -> Any:
    """The network policy that a spec, class or instance stands for.

    A class may define `for_network(problem)`, to return its network form or None. Subclasses do not inherit
    that form, which would ignore their changes. Any other single-cache policy runs on each cache.

    :param made: the policy, if it has been made from `source` already.
    :param prefetch: if false, no cache prefetches. That needs a policy that runs on each cache by itself.
    """
    policy = make_policy(source) if made is None else made
    members = read_policy(policy)
    joint = policy if members.capabilities.network else None
    if joint is None and members.for_network is not None:
        joint = members.for_network(problem)
    if joint not in (None, policy) and members.inherits_network_form:
        name = type(policy).__name__
        warnings.warn(
            f"{name} runs on each cache by itself, unlike its base class, whose network form would ignore "
            f"your changes. Define for_network on {name} to choose.",
            stacklevel=2,
        )
        joint = None
    if joint is None:
        return PerCache(source, prefetch)
    if not prefetch:
        raise CacheGymError(
            f"{name_of(source)} steers this network's caches together, and prefetch=False (--no-prefetch) applies "
            "cache by cache. Leave out one or the other."
        )
    return joint
