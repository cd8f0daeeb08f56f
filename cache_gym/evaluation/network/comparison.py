"""`compare_network`: several policies on one network, over several seeds."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from cache_gym.evaluation.comparison import Policies, Runs, list_seeds, policy_sources, shares_of_progress
from cache_gym.evaluation.network.network import assemble
from cache_gym.evaluation.network.policy import network_policy
from cache_gym.evaluation.network.problem import CHECKPOINTS, TIME_LIMIT, Capacities
from cache_gym.evaluation.network.replay import play, problem_of
from cache_gym.evaluation.network.specs import DEFAULT_TOPOLOGY, TopologySource
from cache_gym.evaluation.network.traffic import TrafficSource
from cache_gym.evaluation.problem import Periods
from cache_gym.evaluation.registry import make_policy
from cache_gym.evaluation.replay import Progress

NETWORK_POLICIES = ("lru", "lfu", "ftpl", "iawm", "learned-ftpl", "oga", "best-static")


def compare_network(
    policies: Policies = NETWORK_POLICIES,
    traces: Any = None,
    topology: TopologySource = DEFAULT_TOPOLOGY,
    capacity: Capacities = None,
    reward: str = "elastic",
    seeds: int | Iterable[int] = 5,
    requests_per_step: Periods = 1,
    switch_cost: float = 0.0,
    *,
    split: str | None = None,
    action: str | None = None,
    train: int | float | str | None = None,
    checkpoints: int = CHECKPOINTS,
    time_limit: float = TIME_LIMIT,
    reader: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
) -> list[Runs]:
    """Replay every policy with every seed. Generators give each seed its own traffic.

    The matching and the best static configuration are found once for each traffic. If a policy or the matching
    needs a prefix, all policies are scored on the rest alone. The arguments are those of `compare` and
    `replay_network`.
    """
    sources, seed_list = policy_sources(policies), list_seeds(seeds)
    made = {name: make_policy(policy) for name, policy in sources.items()}
    traffic, parts = (
        TrafficSource(traces, split, reader),
        shares_of_progress(progress, len(seed_list) * len(made)),
    )
    comparison: list[Runs] = []
    for seed in seed_list:
        if traffic.varies or not comparison:
            with warnings.catch_warnings(action="ignore" if comparison else None):
                network = assemble(traffic, topology, capacity, seed, train, list(made.values()))
            problem = problem_of(
                network, reward, requests_per_step, switch_cost, action, checkpoints, time_limit
            )
        comparison = comparison or [Runs(network.traffic.name, name, []) for name in made]
        for runs in comparison:
            player = network_policy(sources[runs.policy], problem, made[runs.policy])
            runs.results.append(play(player, runs.policy, network, problem, seed, action, parts()))
    return comparison
