"""`compare`: several policies on several traces, over several seeds."""

import dataclasses
import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from cache_gym import checks
from cache_gym.errors import CacheGymError
from cache_gym.evaluation.network.result import NetworkResult
from cache_gym.evaluation.policy import Policy
from cache_gym.evaluation.problem import Capacity, Periods, resolve_capacity
from cache_gym.evaluation.registry import make_policy, name_of
from cache_gym.evaluation.replay import Progress, replay, training_prefix
from cache_gym.evaluation.result import Result
from cache_gym.evaluation.statistics import mean_and_interval
from cache_gym.traces.generators import DEFAULT_TRACE, is_generator
from cache_gym.traces.load import load_trace
from cache_gym.traces.trace import Trace

DEFAULT_POLICIES = ("lru", "lfu", "ftpl", "iawm", "learned-ftpl", "oga", "best-static", "belady")

Policies = Sequence[str | Policy | type] | Mapping[str, str | Policy | type]


@dataclasses.dataclass(frozen=True)
class Runs:
    """One policy's results on one trace, one for each seed."""

    trace: str
    policy: str
    results: list[Result]

    def row(self) -> dict[str, Any]:
        """Means over the seeds. `NAME_ci` is the half-width of a 95% interval, or None for one seed."""
        first = self.results[0]
        row: dict[str, Any] = {"trace": self.trace, "policy": self.policy, "capacity": first.capacity}
        row |= {"n_files": first.n_files, "requests": first.requests, "trained_on": first.trained_on}
        row["seeds"] = len(self.results)
        names = ("hit_ratio", "regret", "fetches", "hits", "best_static_hits", "iid_regret", "bound")
        networked = [result for result in self.results if isinstance(result, NetworkResult)]
        if networked:
            row |= networked[0].setting()
            row["best_static_exact"] = all(result.best_static_exact for result in networked)
            row["best_static_bound"] = float(np.mean([result.best_static_bound for result in networked]))
        samples = {name: [getattr(result, name) for result in self.results] for name in names}
        for name, value in first.details.items():
            if isinstance(value, int | float):
                column = f"detail_{name}" if name in {*row, *names, "seconds"} else name
                samples[column] = [result.details.get(name) for result in self.results]
        for name, values in samples.items():
            if None not in values:
                mean, width = map(float, mean_and_interval(values))
                row |= {name: mean, f"{name}_ci": None if math.isnan(width) else width}
        # The median leaves out the first run's compiling.
        return row | {"seconds": float(np.median([result.seconds for result in self.results]))}


def compare(
    policies: Policies = DEFAULT_POLICIES,
    traces: Sequence[Any] | Trace | str | os.PathLike[str] | None = None,
    capacity: Capacity | None = None,
    seeds: int | Iterable[int] = 5,
    requests_per_step: Periods = 1,
    switch_cost: float = 0.0,
    *,
    action: str | None = None,
    train: int | float | str | None = None,
    reader: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
    topology: Any = None,
    **network: Any,
) -> list[Runs]:
    """Replay every policy on every trace with every seed. A generator gives each seed its own trace.

    If any policy needs a training prefix, all are scored on the rest of the trace alone.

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
    if topology is not None:
        from cache_gym.evaluation.network.comparison import NETWORK_POLICIES, compare_network

        network |= {"seeds": seeds, "requests_per_step": requests_per_step, "switch_cost": switch_cost}
        network |= {"action": action, "train": train, "reader": reader, "progress": progress}
        chosen = NETWORK_POLICIES if policies is DEFAULT_POLICIES else policies
        return compare_network(chosen, traces, topology, capacity, **network)
    players, traces = named_policies(policies), DEFAULT_TRACE if traces is None else traces
    sources: list[Any] = [traces] if isinstance(traces, Trace | str | os.PathLike) else list(traces)
    if sources and isinstance(sources[0], int | np.integer):
        sources = [sources]
    seed_list = list_seeds(seeds)
    loaded = [load_trace(source, seed=seed_list[0], **(reader or {})) for source in sources]
    for trace in loaded:
        resolve_capacity(capacity, trace.n_files)

    comparison: list[Runs] = []
    parts = shares_of_progress(progress, len(sources) * len(seed_list) * len(players))
    for source, trace in zip(sources, loaded, strict=True):
        label = os.fspath(source) if isinstance(source, str | os.PathLike) else trace.name
        if any(runs.trace == label for runs in comparison):
            label = f"{label} #{len(comparison) // len(players) + 1}"
        group = [Runs(label, name, []) for name in players]
        prefix = training_prefix(list(players.values()), train, len(trace))
        for seed in seed_list:
            if is_generator(source) and seed != seed_list[0]:
                trace = load_trace(source, seed=seed, **(reader or {}))
            for runs, player in zip(group, players.values(), strict=True):
                setting = trace, capacity, seed, requests_per_step, switch_cost
                result = replay(player, *setting, action=action, train=prefix, progress=parts())
                runs.results.append(dataclasses.replace(result, policy=runs.policy))
        comparison += group
    return comparison


def named_policies(policies: Policies) -> dict[str, Policy]:
    """Each policy, made, under the name to show. A mistake in any is found before the first run."""
    return {name: make_policy(policy) for name, policy in policy_sources(policies).items()}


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


def shares_of_progress(progress: Progress | None, count: int) -> Callable[[], Progress | None]:
    """A function whose n-th call gives the reporter for the n-th of `count` equal parts of the work."""
    parts = iter(range(count))

    def next_part() -> Progress | None:
        part = next(parts)
        return None if progress is None else lambda done, total: progress(part + done / total, count)

    return next_part


def by_trace(comparison: Iterable[Runs]) -> dict[str, list[Runs]]:
    """The runs on each trace."""
    groups: dict[str, list[Runs]] = {}
    for runs in comparison:
        groups.setdefault(runs.trace, []).append(runs)
    return groups
