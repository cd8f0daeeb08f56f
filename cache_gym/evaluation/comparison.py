"""`compare`: several policies on several traces, over several seeds."""

import functools
import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from cache_gym import checks
from cache_gym.errors import CacheGymError
from cache_gym.evaluation.driver import Conditions, Scenario
from cache_gym.evaluation.network_replay import CacheNetwork
from cache_gym.evaluation.replay import SingleCache
from cache_gym.evaluation.runs import Runs, by_trace, prefetching_doubt
from cache_gym.network.assembly import assemble
from cache_gym.network.problem import Capacities
from cache_gym.network.traffic import TrafficSource
from cache_gym.policy.lifecycle import training_share
from cache_gym.policy.protocols import Policy
from cache_gym.policy.registry import make_policy, name_of
from cache_gym.problem.capacity import is_in_bytes
from cache_gym.problem.periods import Periods
from cache_gym.progress import Progress, shares_of_progress
from cache_gym.traces.generators import DEFAULT_TRACE, is_generator
from cache_gym.traces.load import load_trace
from cache_gym.traces.trace import Trace

DEFAULT_POLICIES = ("lru", "lfu", "ftpl", "iawm", "learned-ftpl", "oga", "best-static", "belady")
NETWORK_POLICIES = ("lru", "lfu", "ftpl", "iawm", "learned-ftpl", "oga", "best-static")
SIZED_POLICIES = ("lru", "arc", "sieve", "s3-fifo", "learned-decay", "oga", "best-static", "belady")

Policies = Sequence[str | Policy | type] | Mapping[str, str | Policy | type]


def compare(
    policies: Policies = DEFAULT_POLICIES,
    traces: Sequence[Any] | Trace | str | os.PathLike[str] | None = None,
    capacity: Capacities = None,
    seeds: int | Iterable[int] = 5,
    requests_per_step: Periods = 1,
    switch_cost: float = 0.0,
    *,
    action: str | None = None,
    train: int | float | str | None = None,
    reader: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
    topology: Any = None,
    prefetch: bool = True,
    **network: Any,
) -> list[Runs]:
    """Replay every policy on every trace with every seed. A generator gives each seed its own trace.

    If any policy needs a training prefix, all are scored on the rest of the trace alone. A policy that cannot
    do what is asked is refused before any run starts. It warns if free prefetching could change the ranking.

    :param policies: specs or instances, or a mapping from the names to show to those.
    :param seeds: the seeds, or their number counting from 0.
    :param reader: options for `load_trace`.
    :param topology: compare on this network instead, whose users' requests are `traces`.
    :param network: with a topology, the `reward`, `split`, `checkpoints` and `time_limit` of `replay_network`.

    The other arguments are those of `replay`.
    """
    for option in network:
        checks.one_of("argument of compare", option, ("reward", "split", "checkpoints", "time_limit"))
        if topology is None:
            raise CacheGymError(f"{option} applies to a network. Give a topology too, or leave it out.")
    conditions = Conditions(requests_per_step, switch_cost, action, prefetch)
    if policies is DEFAULT_POLICIES:
        policies = default_policies(topology is not None, conditions.prefetch, capacity)
    sources = policy_sources(policies)
    made = {name: make_policy(source) for name, source in sources.items()}
    share = training_share(made.values())
    if topology is None:
        train = share if train is None else train
        cases = [_on_trace(trace, reader, capacity, conditions, train) for trace in _listed_traces(traces)]
    else:
        traffic = TrafficSource(traces, network.pop("split", None), reader)
        layout = functools.partial(assemble, traffic, topology, capacity, train=train, training_share=share)
        cases = [_Case(None, traffic.varies, lambda seed: CacheNetwork(layout(seed), conditions, **network))]
    comparison = _run_cases(cases, sources, made, list_seeds(seeds), progress)
    if doubt := prefetching_doubt(by_trace(comparison).values()):
        warnings.warn(doubt, stacklevel=2)
    return comparison


def default_policies(networked: bool, prefetch: bool, capacity: Any = None) -> list[str]:
    """The policies that are compared if none are named."""
    if is_in_bytes(capacity):
        return [name for name in SIZED_POLICIES if prefetch or name != "oga"]
    usual = NETWORK_POLICIES if networked else DEFAULT_POLICIES
    if prefetch:
        return list(usual)
    # A network's best static configuration may be a joint one, which no cache can follow by itself.
    return ["ogb" if name == "oga" else name for name in usual if not (networked and name == "best-static")]


class _Case(NamedTuple):
    """One trace or network of a comparison. Without a `label` it is called by its scenario's name."""

    label: str | None
    varies: bool
    scenario_of: Callable[[int], Scenario]


def _listed_traces(traces: Any) -> list[Any]:
    if traces is None:
        return [DEFAULT_TRACE]
    listed = [traces] if isinstance(traces, Trace | str | os.PathLike) else list(traces)
    return [listed] if listed and isinstance(listed[0], int | np.integer) else listed


def _on_trace(
    source: Any,
    reader: Mapping[str, Any] | None,
    capacity: Any,
    conditions: Conditions,
    train: int | float | str,
) -> _Case:
    def scenario_of(seed: int) -> Scenario:
        return SingleCache(load_trace(source, seed=seed, **(reader or {})), capacity, conditions, train)

    label = os.fspath(source) if isinstance(source, str | os.PathLike) else None
    return _Case(label, is_generator(source), scenario_of)


def _run_cases(
    cases: list[_Case],
    sources: Mapping[str, Any],
    made: Mapping[str, Any],
    seeds: list[int],
    progress: Progress | None,
) -> list[Runs]:
    def players_of(scenario: Scenario) -> list[Any]:
        return [scenario.player(sources[name], made[name]) for name in sources]

    scenarios = [case.scenario_of(seeds[0]) for case in cases]
    checked = [players_of(scenario) for scenario in scenarios]
    next_part = shares_of_progress(progress, len(cases) * len(seeds) * len(sources))
    comparison: list[Runs] = []
    for number, (case, scenario, players) in enumerate(zip(cases, scenarios, checked, strict=True), start=1):
        label = case.label or scenario.name
        if any(runs.trace == label for runs in comparison):
            label = f"{label} #{number}"
        group = [Runs(label, name, []) for name in sources]
        for seed in seeds:
            if case.varies and seed != seeds[0]:
                with warnings.catch_warnings(action="ignore"):  # the first seed has given them
                    scenario = case.scenario_of(seed)
                    players = players_of(scenario)
            for runs, player in zip(group, players, strict=True):
                runs.results.append(scenario.play(player, runs.policy, seed, next_part()))
        comparison += group
    return comparison


def policy_sources(policies: Policies) -> dict[str, str | Policy | type]:
    """Each policy as it was given, under the name to show."""
    if not policies:
        raise CacheGymError("There is no policy to compare. Name at least one.")
    if isinstance(policies, Mapping):
        return dict(policies)
    named: dict[str, str | Policy | type] = {}
    for position, policy in enumerate(
        [policies] if isinstance(policies, str) or not isinstance(policies, Iterable) else policies, start=1
    ):
        name = name_of(policy)
        named[f"{name} #{position}" if name in named else name] = policy
    return named


def list_seeds(seeds: int | Iterable[int]) -> list[int]:
    """The seeds themselves, given them or their number."""
    if not isinstance(seeds, Iterable):
        return list(range(checks.whole_number("seeds", seeds)))
    listed = [checks.whole_number("Each seed", seed, minimum=0) for seed in seeds]
    if not listed or len(set(listed)) < len(listed):
        raise CacheGymError(f"Give at least one seed, and none twice; got {listed}.")
    return listed
