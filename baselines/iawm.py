"""The incrementally adaptive weighted majority of several policies."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from baselines.ftpl import FTPL
from cache_gym import checks
from cache_gym.core.jit.compiled import kernel
from cache_gym.core.structures.slots import SlotLog
from cache_gym.core.structures.splicing import splice
from cache_gym.errors import CacheGymError
from cache_gym.policy.base import SlotPolicy
from cache_gym.policy.capabilities import Capabilities, capabilities_of, combined
from cache_gym.policy.history import History, Timeline
from cache_gym.policy.lifecycle import bound_of, require_contents
from cache_gym.policy.protocols import Policy
from cache_gym.policy.registry import make_policy, name_of
from cache_gym.policy.slot_view import as_slot_policy
from cache_gym.problem import bounds
from cache_gym.problem.problem import Problem
from cache_gym.specs import parse_value, split_outside_brackets

HALF_LIVES = (0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000)  # in capacities
_STREAM = 0x1A
_PURPOSE = "be an expert"


class IAWM(SlotPolicy):
    """Follows one of several policies, drawn by weight (Mäkelä 2022, Algorithm 2; Auer et al. 2002).

    An expert with L misses has weight ∝ (1 − ε)^L, where ε = min(1/4, √(2 ln|Π| / L*)) and L* is the
    least L. The expert followed is the highest of log-weight plus a Gumbel variable drawn once: that gives
    each step the listing's probabilities, and changes expert only when the weights move.

    Guarantee: regret to the best expert ≤ 2.83 √(L* ln|Π|) + O(ln|Π| ln L*), so O(√T) with plain FTPL among them.
    Cost: the sum of the experts', and O(C) for a change of expert.

    :param experts: policies, or their specs joined by `+`. By default FTPL at each of `rates`.
    :param rates: `"log"` (half-lives from 0.03·C to 1000·C), `"linear"` (d = 0.01, 0.02, ..., 1.49),
        or discounts.
    :param guard: add plain FTPL if it is not among the experts.
    """

    capabilities = Capabilities()

    def __init__(
        self,
        experts: str | Sequence[str | Policy] | None = None,
        rates: str | float | Sequence[float] | None = None,
        guard: bool = True,
    ) -> None:
        if experts is not None and rates is not None:
            raise CacheGymError("Give iawm experts or rates, not both.")
        sources = _discounted(rates) if experts is None else _listed(experts)
        self.experts = [make_policy(source) for source in sources]
        if len(set(map(id, self.experts))) < len(self.experts):
            raise CacheGymError("One policy object is listed twice among the experts. Give each its own.")
        if checks.flag("guard", guard) and not any(map(_is_plain_ftpl, self.experts)):
            sources = [*sources, "ftpl"]
            self.experts = [*self.experts, FTPL()]
        names = [name_of(source) for source in sources]
        self.names = [f"{name} #{i + 1}" if names.count(name) > 1 else name for i, name in enumerate(names)]
        for expert, name in zip(self.experts, self.names, strict=True):
            require_contents(expert, name, _PURPOSE)
        self.capabilities = combined(*self.experts)

    def foresee(self, requests: np.ndarray) -> None:
        """Hand the trace to the offline experts."""
        for expert in self.experts:
            if capabilities_of(expert).offline:
                expert.foresee(requests)  # type: ignore[attr-defined]

    def fit(self, prefix: np.ndarray) -> None:
        """Hand the training prefix to the experts that take one."""
        for expert in self.experts:
            if capabilities_of(expert).trains:
                expert.fit(prefix)  # type: ignore[attr-defined]

    def _fill(self, problem: Problem, seed: int | None) -> np.ndarray:
        seed = int(np.random.default_rng().integers(2**63)) if seed is None else seed
        self._logging_experts = [as_slot_policy(expert, _PURPOSE) for expert in self.experts]
        # One seed gives all FTPL experts one γ: their misses are then paired, and their caches overlap.
        for expert in self._logging_experts:
            expert.reset(dataclasses.replace(problem, whole_files=True), seed)
        self.gumbel = np.random.default_rng([seed, _STREAM]).gumbel(size=len(self._logging_experts))
        self.leader = int(self.gumbel.argmax())
        self.misses = np.zeros(len(self._logging_experts))
        self._history = History(problem.horizon, len(self._logging_experts) + 1)
        return self._logging_experts[self.leader].slot_cache.contents

    def advance(self, requests: np.ndarray, ends: np.ndarray) -> SlotLog:
        contents = np.stack([expert.slot_cache.contents for expert in self._logging_experts])
        hits = np.empty((len(self._logging_experts), len(requests)), np.uint8)
        logs = [expert.advance(requests, ends) for expert in self._logging_experts]
        for row, expert, log in zip(hits, self._logging_experts, logs, strict=True):
            row[:] = expert.slot_cache.serve(requests, ends, log).hits

        due = self._history.due(ends)
        leaders = np.empty(len(ends), np.int64)
        rows = np.empty((len(due), len(logs) + 1))
        _choose_leaders(hits.T.copy(), ends, self.misses, self.gumbel, self.problem.batch, leaders, due, rows)
        self._history.record(rows)

        log = splice(contents, logs, self.leader, leaders)
        self.leader = int(leaders[-1])
        return log

    def report(self) -> dict[str, float | Timeline]:
        """Over time, each expert's probability (`weights`) and the number of the one followed (`leader`)."""
        history = self._history
        misses = history.rows[:, :-1] / self.problem.batch
        least = misses.min(axis=1, keepdims=True)
        epsilon = np.minimum(0.25, np.sqrt(2 * math.log(len(self.names)) / np.maximum(least, 1e-9)))
        weights = (1 - epsilon) ** (misses - least)
        weights /= weights.sum(axis=1, keepdims=True)
        return {
            "weights": Timeline(history.requests, dict(zip(self.names, weights.T, strict=True))),
            "leader": Timeline(history.requests, {"leader": history.rows[:, -1].astype(int)}),
        }

    def regret_bound(self, requests: np.ndarray) -> np.ndarray | None:
        """The least of the experts' bounds plus IAWM's, if there is no switching cost and steps are equal."""
        known = [bound for expert in self.experts if (bound := bound_of(expert, requests)) is not None]
        if not known or self.problem.switch_cost or len(self.problem.periods) > 1:
            return None
        least = self._history.at(requests)[:, :-1].min(axis=1)
        return np.min(known, axis=0) + bounds.iawm_bound(len(self.names), least, self.problem.longest_step)


def _listed(items: Any) -> list[Any]:
    if isinstance(items, str):
        items = [parse_value(item) for item in split_outside_brackets(items, "+")]
    listed = list(items) if np.iterable(items) else [items]
    if not listed:
        raise CacheGymError("iawm needs at least one expert.")
    return listed


def _discounted(rates: Any) -> list[str]:
    if rates is None or (isinstance(rates, str) and not rates[:1].isdigit() and rates[:1] != "."):
        if checks.one_of("iawm rates", rates or "log", ("log", "linear")) == "log":
            return [f"ftpl:half_life={half_life:g}C" for half_life in HALF_LIVES]
        rates = [hundredths / 100 for hundredths in range(1, 150)]
    if isinstance(rates, str) and "," in rates:
        raise CacheGymError(f"Join iawm's rates with +, as in rates={rates.replace(',', '+')}.")
    return [f"ftpl:discount={rate}" for rate in _listed(rates)]


def _is_plain_ftpl(policy: Policy) -> bool:
    if type(policy) is not FTPL:
        return False
    undiscounted = policy.discount in (None, 1) and policy.half_life in (None, math.inf)
    return undiscounted and policy.noise == 1 and policy.eta is None and policy.perturbation is None


@kernel
def _choose_leaders(
    hits: np.ndarray,
    ends: np.ndarray,
    misses: np.ndarray,
    gumbel: np.ndarray,
    batch: float,
    leaders: np.ndarray,
    due: np.ndarray,
    rows: np.ndarray,
) -> None:
    """Choose the expert for after each step. Misses count in steps, so that one step's loss is at most 1."""
    start = recorded = 0
    for step in range(len(ends)):
        for i in range(start, ends[step]):
            for expert in range(len(misses)):
                misses[expert] += 1 - hits[i, expert]
        least = np.inf
        for expert in range(len(misses)):
            least = min(least, misses[expert])
        epsilon = min(0.25, math.sqrt(2 * math.log(len(misses)) * batch / max(least, 1e-9)))
        slope, highest = math.log1p(-epsilon) / batch, -np.inf
        for expert in range(len(misses)):
            score = gumbel[expert] + slope * (misses[expert] - least)
            if score > highest:
                highest, leaders[step] = score, expert
        while recorded < len(due) and due[recorded] == step:
            for expert in range(len(misses)):
                rows[recorded, expert] = misses[expert]
            rows[recorded, -1] = leaders[step]
            recorded += 1
        start = ends[step]
