"""A regret guarantee for any policy that never prefetches."""

import dataclasses
import math
from typing import Any

import numpy as np

from baselines.ftpl import FTPL
from cache_gym.core.compiled import Index, kernel
from cache_gym.core.follower import Follower
from cache_gym.core.slots import SlotLog
from cache_gym.core.splicing import splice
from cache_gym.errors import CacheGymError
from cache_gym.policy.base import SlotPolicy
from cache_gym.policy.capabilities import Capabilities, capabilities_of, combined
from cache_gym.policy.lifecycle import bound_of
from cache_gym.policy.registry import name_of
from cache_gym.policy.without_prefetch import WithoutPrefetch
from cache_gym.problem import bounds
from cache_gym.problem.problem import Problem

_LEARNER, _FTPL = 0, 1
_ACCOUNT = np.dtype([(name, "i8") for name in ("leader", "deficit", "recovery", "time", "changes")])


class Guarded(SlotPolicy):
    """Follows a learner, except while that would cost too much beside plain FTPL. Neither prefetches.

    The deficit is the misses of the expert followed, plus C·r for each change of expert, less FTPL's misses. The
    guard leaves the learner when the deficit passes √(Crt). It returns once the learner has gained C·r hits on FTPL
    since its worst, if the deficit has room for two more changes. The real cache follows the expert in charge without
    prefetching, so until the first change it is the learner's.

    Guarantee, for a trace fixed in advance: expected regret ≤ FTPL's bound + √(CrT) + 2Cr + r, whatever the learner
    does. Cost: the learner's, FTPL's, and O(C) for a change of expert.
    """

    capabilities = Capabilities(on_demand=True)

    def __init__(self, learner: SlotPolicy) -> None:
        if not capabilities_of(learner).on_demand:
            raise CacheGymError(
                f"The guard needs a policy that loads only on demand, which {name_of(learner)} does not."
            )
        self.capabilities = dataclasses.replace(
            combined(learner), on_demand=True, trains=False, training_share=0.0
        )
        self._learner: Any = learner
        self._experts = (learner, WithoutPrefetch(FTPL()))

    def foresee(self, requests: np.ndarray) -> None:
        """Hand the trace to an offline learner. The guarantee holds even for one that uses it to do harm."""
        self._learner.foresee(requests)

    def _fill(self, problem: Problem, seed: int | None) -> np.ndarray:
        for expert in self._experts:
            expert.reset(problem, seed)
        self._account = np.zeros(1, _ACCOUNT)
        self._follower = Follower(self._experts[_LEARNER].slot_cache.contents, problem.n_files)
        return self._follower.cache.files

    def advance(self, requests: np.ndarray, ends: np.ndarray) -> SlotLog:
        contents = np.stack([expert.slot_cache.contents for expert in self._experts])
        logs = [expert.advance(requests, ends) for expert in self._experts]
        learner, ftpl = (
            expert.slot_cache.serve(requests, ends, log).hits
            for expert, log in zip(self._experts, logs, strict=True)
        )
        leader = int(self._account["leader"][0])
        leaders = np.empty(len(ends), np.int64)
        _choose_leaders(
            self._account, learner, ftpl, ends, self.problem.capacity * self.problem.longest_step, leaders
        )
        return self._follower.follow(requests, ends, splice(contents, logs, leader, leaders))

    def report(self) -> dict[str, float]:
        """How often the expert in charge changed."""
        return {"changes_of_expert": int(self._account["changes"][0])}

    def regret_bound(self, requests: np.ndarray) -> np.ndarray | None:
        """The guarantee after each number of requests. The learner's fetches have none."""
        of_ftpl = bound_of(self._experts[_FTPL], requests)
        if of_ftpl is None or self.problem.switch_cost:
            return None
        return of_ftpl + bounds.guard_bound(self.problem.capacity, requests, self.problem.longest_step)


@kernel
def _choose_leaders(
    accounts: np.ndarray,
    learner_hits: np.ndarray,
    ftpl_hits: np.ndarray,
    ends: np.ndarray,
    change_cost: int,
    leaders: np.ndarray,
) -> None:
    """Invariant: while the learner leads, a step starts with the deficit at most √(change_cost · time)."""
    account = accounts[0]
    start = 0
    for step in range(len(ends)):
        gain: Index = 0
        for i in range(start, ends[step]):
            gain += np.int64(learner_hits[i]) - np.int64(ftpl_hits[i])
        account.time += ends[step] - start
        allowance = math.sqrt(float(change_cost) * account.time)
        if account.leader == _LEARNER:
            account.deficit -= gain
            changes = account.deficit > allowance
        else:
            account.recovery = max(0, account.recovery + gain)
            changes = account.recovery >= change_cost and account.deficit + 2 * change_cost <= allowance
        if changes:
            account.leader = _FTPL if account.leader == _LEARNER else _LEARNER
            account.deficit += change_cost
            account.recovery = 0
            account.changes += 1
        leaders[step] = account.leader
        start = ends[step]
