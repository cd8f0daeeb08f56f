"""The cases of a comparison, each a trace or network at one capacity, and playing every policy on them."""

import dataclasses
import functools
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from cache_gym.evaluation.doubts import doubts_of_case, doubts_of_policy
from cache_gym.evaluation.driver import Conditions, Scenario
from cache_gym.evaluation.network_replay import CacheNetwork
from cache_gym.evaluation.replay import SingleCache
from cache_gym.evaluation.result import Result
from cache_gym.evaluation.runs import Runs
from cache_gym.network.assembly import Network
from cache_gym.policy.capabilities import capabilities_of
from cache_gym.progress import Progress, shares_of_progress
from cache_gym.traces.generators import is_generator
from cache_gym.traces.load import load_trace

_MOST_KEPT = 50_000_000  # generated requests. Beyond that, a seed's trace is made again for each policy


class Cases(NamedTuple):
    """One trace or network, and its capacities. Without a `label` it is called by its scenario's name.

    :param scenario_of: takes a capacity and a seed.
    :param varies: whether each seed has its own requests.
    """

    label: str | None
    capacities: Sequence[Any]
    scenario_of: Callable[[Any, int], Scenario]
    varies: bool


def on_trace(
    source: Any,
    reader: Mapping[str, Any] | None,
    capacities: Sequence[Any],
    conditions: Conditions,
    train: int | float | str,
    length: int | None,
) -> Cases:
    """The cases of one cache. A file is read once for all of them."""
    trace_of = functools.lru_cache(maxsize=1)(lambda seed: load_trace(source, seed=seed, **(reader or {})))

    def scenario_of(capacity: Any, seed: int) -> Scenario:
        return SingleCache(trace_of(seed), capacity, conditions, train, length)

    label = os.fspath(source) if isinstance(source, str | os.PathLike) else None
    return Cases(label, capacities, scenario_of, is_generator(source))


def on_network(
    network_of: Callable[[Any, int], Network],
    varies: bool,
    capacities: Sequence[Any],
    conditions: Conditions,
    options: Mapping[str, Any],
) -> Cases:
    """The cases of a network. `options` are those of `CacheNetwork`."""

    def scenario_of(capacity: Any, seed: int) -> Scenario:
        return CacheNetwork(network_of(capacity, seed), conditions, **options)

    return Cases(None, capacities, scenario_of, varies)


class _Case:
    """One trace or network at one capacity, with each seed's scenario."""

    def __init__(self, cases: Cases, capacity: Any, first_seed: int) -> None:
        self._make = functools.partial(cases.scenario_of, capacity)
        self._varies = cases.varies
        self.first = self._make(first_seed)
        self._kept = {first_seed: self.first}

    def _scenario(self, seed: int) -> Scenario:
        if not self._varies or seed in self._kept:
            return self._kept.get(seed, self.first)
        with warnings.catch_warnings(action="ignore"):  # the first seed has given them
            scenario = self._make(seed)
        if len(self._kept) * scenario.served.size < _MOST_KEPT:
            self._kept[seed] = scenario
        return scenario

    def play(
        self,
        name: str,
        source: Any,
        made: Any,
        first_player: Any,
        seeds: Sequence[int],
        progress: Progress | None,
    ) -> list[Result]:
        """One policy's result for each seed. `first_player` is its form in the first seed's scenario."""
        if capabilities_of(made).deterministic and not self._varies:
            result = self.first.play(first_player, name, seeds[0], progress)
            return [dataclasses.replace(result, seed=seed) for seed in seeds]
        next_part = shares_of_progress(progress, len(seeds))
        results = []
        for seed in seeds:
            scenario, player = self._scenario(seed), first_player
            if scenario is not self.first:
                with warnings.catch_warnings(action="ignore"):
                    player = scenario.player(source, made)
            results.append(scenario.play(player, name, seed, next_part()))
        return results

    def forget(self) -> None:
        """Free the other seeds' requests."""
        self._kept.clear()


def _distinct_cases(listed: Sequence[Cases], first_seed: int) -> list[tuple[str, _Case]]:
    """Each case under its trace's label. Capacities that come to the same are run once."""
    found: list[tuple[str, _Case]] = []
    for number, cases in enumerate(listed, start=1):
        by_size: dict[Any, _Case] = {}
        for capacity in cases.capacities:
            case = _Case(cases, capacity, first_seed)
            label = cases.label or case.first.name
            if by_size.setdefault(case.first.capacity, case) is not case:
                warnings.warn(
                    f"On {label}, the capacity {capacity} comes to {case.first.capacity} as another does, and is "
                    "run once.",
                    stacklevel=4,
                )
        if any(label == taken for taken, _ in found):
            label = f"{label} #{number}"
        found += [(label, case) for case in by_size.values()]
    return found


def run_cases(
    listed: Sequence[Cases],
    sources: Mapping[str, Any],
    made: Mapping[str, Any],
    seeds: Sequence[int],
    progress: Progress | None,
    finished: Callable[[Runs], None] | None,
) -> list[Runs]:
    """Check every policy on every case, and then run them, one row after another."""
    cases = _distinct_cases(listed, seeds[0])
    checked = [{name: case.first.player(sources[name], made[name]) for name in sources} for _, case in cases]
    next_row = shares_of_progress(progress, len(cases) * len(sources))
    comparison = []
    for (label, case), players in zip(cases, checked, strict=True):
        doubts = doubts_of_case(label, case.first)
        for name in sources:
            results = case.play(name, sources[name], made[name], players.pop(name), seeds, next_row())
            own = doubts_of_policy(name, made[name], label, case.first)
            reads_future = capabilities_of(made[name]).reads_future
            comparison.append(Runs(label, name, results, reads_future, (*doubts, *own)))
            if finished is not None:
                finished(comparison[-1])
        case.forget()
    return comparison
