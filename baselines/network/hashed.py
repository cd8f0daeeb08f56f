"""Rendezvous hashing: caches divide the files among them."""

import dataclasses
from typing import Any

import numpy as np

from baselines.network.slot_network import SlotNetwork
from cache_gym.core.jit.compiled import kernel
from cache_gym.core.structures.links import Links, linked, rank_for
from cache_gym.core.structures.slots import SlotLog
from cache_gym.errors import CacheGymError
from cache_gym.network.pairs import Requests, Visits, as_pairs
from cache_gym.network.problem import NetworkProblem
from cache_gym.network.slots import first_slots
from cache_gym.policy.capabilities import Capabilities, capabilities_of, combined
from cache_gym.policy.lifecycle import require_contents, show_requests
from cache_gym.policy.network import PerCache
from cache_gym.policy.network_servers import turns_of
from cache_gym.policy.protocols import Policy
from cache_gym.policy.registry import make_policy, name_of
from cache_gym.policy.slot_view import as_slot_policy
from cache_gym.problem.problem import Problem

_PURPOSE = "run under hashed"


class Hashed(SlotNetwork):
    """Shows each request to only one of its user's caches, each of which runs a policy of its own.

    Every pair of file and cache has a fixed random number, and a request goes to the highest of its user's caches
    (Thaler and Ravishankar 1998; for caches, Saino et al. 2013). It hits if any of them holds the file. So caches that
    share users hold different files, which pays under the inelastic reward. The hash ignores the seed.

    Guarantee: none. Cost: the policy's, and O(1) for each cache that a request's user reaches.

    :param policy: a whole-file policy for a single cache, which shows its contents.
    """

    capabilities = Capabilities(network=True, on_demand=True, silent_users=True)

    def __init__(self, policy: str | Policy | type = "s3-fifo") -> None:
        sample = make_policy(policy)
        own = capabilities_of(sample)
        if own.network or own.fractional:
            cause = "steers a whole network" if own.network else "caches parts of files"
            raise CacheGymError(f"{name_of(policy)} {cause}, so it cannot {_PURPOSE}.")
        require_contents(sample, name_of(policy), _PURPOSE)
        self._source = policy
        self._homes = _Homes(policy)
        self.capabilities = dataclasses.replace(
            combined(sample), network=True, on_demand=own.on_demand, silent_users=True
        )

    def on_demand_form(self) -> "Hashed":
        """What runs with `prefetch=False`."""
        form = Hashed(self._source)
        form._homes = _Homes(self._source, prefetch=False)
        form.capabilities = dataclasses.replace(self.capabilities, on_demand=True)
        return form

    def foresee(self, requests: Requests) -> None:
        """Take the requests to come, for an offline policy."""
        self._homes.foresee(_as_network(requests))

    def fit(self, prefix: Requests) -> None:
        """Take the prefix that was set aside for training."""
        self._homes.fit(_as_network(prefix))

    def check_problem(self, problem: NetworkProblem | Problem) -> None:
        """Refuse a network on one of whose caches the policy cannot run."""
        self._homes.check_problem(
            NetworkProblem.of_one_cache(problem) if isinstance(problem, Problem) else problem
        )

    def _fill(self, problem: NetworkProblem, seed: int | None) -> np.ndarray:
        self._homes.reset(problem, seed)
        self._firsts = first_slots(problem.capacities)
        contents = np.full(self._firsts[-1], problem.n_files)
        for cache, member in self._homes.members.items():
            contents[self._firsts[cache] : self._firsts[cache + 1]] = member.slot_cache.contents
        return contents

    def advance(self, visits: Visits, ends: np.ndarray) -> SlotLog:
        steps, slots, files = [[np.empty(0, kind)] for kind in (np.int64, np.uint32, np.uint32)]
        for turn in turns_of(self._homes.route(visits.pairs), ends):
            log = self._homes.members[turn.cache].advance(turn.files, turn.ends)
            steps.append(np.repeat(turn.steps, np.diff(log.stops, prepend=0)))
            slots.append(log.slots[: log.stops[-1]] + np.uint32(self._firsts[turn.cache]))
            files.append(log.files[: log.stops[-1]])
        step_of = np.concatenate(steps)
        order = np.argsort(step_of, kind="stable")
        stops = np.bincount(step_of, minlength=len(ends)).cumsum()
        return SlotLog(np.concatenate(slots)[order], np.concatenate(files)[order], stops)


def _as_network(requests: Requests) -> Requests:
    """A single cache's requests are those of one user."""
    return requests[:, None] if isinstance(requests, np.ndarray) and requests.ndim == 1 else requests


class _Homes(PerCache):
    """The caches' own policies, each shown the requests for which it ranks highest."""

    def route(self, requests: Requests) -> Visits:
        pairs = as_pairs(requests)
        n_caches = self.problem.topology.n_caches
        homes = np.empty(pairs.size, np.min_scalar_type(max(n_caches, 256)))
        _find_homes(self.problem.topology.links, pairs.users, pairs.files, n_caches, homes)
        firsts = np.append(0, np.bincount(homes, minlength=n_caches)[:n_caches].cumsum())
        return Visits(pairs, np.argsort(homes, kind="stable")[: firsts[-1]], firsts)

    def _is_uneven(self, problem: NetworkProblem) -> bool:
        return True

    def _start_member(
        self, problem: Problem, seed: int | None, future: np.ndarray, past: np.ndarray | None
    ) -> Any:
        member = self._as_run(self._fresh(), self.problem)
        show_requests(member, future, past)
        view = as_slot_policy(member, _PURPOSE)
        view.reset(problem, seed)
        return view


@kernel
def _find_homes(links: Links, users: np.ndarray, files: np.ndarray, nowhere: int, homes: np.ndarray) -> None:
    for i in range(len(users)):
        homes[i] = nowhere
        highest = np.uint64(0)
        for cache in linked(links, users[i]):
            if rank_for(files[i], cache) >= highest:
                highest = rank_for(files[i], cache)
                homes[i] = cache
