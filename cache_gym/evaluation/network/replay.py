"""`replay_network`: one policy on every cache of a network, as fast as the policy allows."""

import time
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from cache_gym import checks
from cache_gym.envs.actions import MODES
from cache_gym.evaluation.network.bounds import lower_bound_of
from cache_gym.evaluation.network.hindsight import hindsight, ideal_hits
from cache_gym.evaluation.network.network import Network, assemble
from cache_gym.evaluation.network.policy import PerCache, network_policy
from cache_gym.evaluation.network.problem import CHECKPOINTS, TIME_LIMIT, Capacities, NetworkProblem
from cache_gym.evaluation.network.result import NetworkResult
from cache_gym.evaluation.network.specs import DEFAULT_TOPOLOGY, TopologySource
from cache_gym.evaluation.network.stepping import network_server
from cache_gym.evaluation.network.traffic import TrafficSource
from cache_gym.evaluation.policy import bound_of, for_one_run, report_of, start_policy
from cache_gym.evaluation.problem import Periods, resolve_periods
from cache_gym.evaluation.registry import make_policy, name_of
from cache_gym.evaluation.replay import Progress, timed_blocks
from cache_gym.evaluation.result import Curve
from cache_gym.evaluation.stepping import Serve


def replay_network(
    policy: Any,
    traces: Any = None,
    topology: TopologySource = DEFAULT_TOPOLOGY,
    capacity: Capacities = None,
    reward: str = "elastic",
    seed: int | None = 0,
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
) -> NetworkResult:
    """Run a policy on a network, with the same result as stepping `BipartiteCache-v0`.

    :param policy: a network policy, or a single-cache policy, of which each cache gets its own copy.
    :param traces: a trace for each user, or one trace and `split`. By default generated, drifting traffic.
    :param topology: each user's list of caches, a JSON or CSV file, or a spec: see `make_topology`.
        `"matched"` chooses one from a prefix of the traffic, which is then not scored.
    :param capacity: files, or a share of the catalogue; or a list of those, one a cache. By default 10%.
    :param reward: `"elastic"` adds up what a user's caches hold of its file; `"inelastic"` caps that at 1.
    :param seed: seeds the policy, and the traces that are generated.
    :param requests_per_step: slots between two updates, or a list of periods that repeats.
    :param split: how one trace is divided: `"blocks"`, `"users"`, `"busiest"`, `"turns"` or `"same"`.
    :param train: a prefix (slots, or a share) that is offered for training and matching, and not scored.
    :param checkpoints: the points of the curve if the reward is inelastic and caches overlap. Each needs an
        integer program, whose solution is remembered for further runs on the same traffic.
    :param time_limit: the seconds allowed for the last of those programs, and again for the others together.
    :param reader: options for `load_trace`.

    The other arguments are those of `replay`.
    """
    made = make_policy(policy)
    seed = None if seed is None else checks.whole_number("seed", seed, minimum=0)
    network = assemble(TrafficSource(traces, split, reader), topology, capacity, seed or 0, train, [made])
    problem = problem_of(network, reward, requests_per_step, switch_cost, action, checkpoints, time_limit)
    player = network_policy(policy, problem, made)
    return play(player, name_of(policy), network, problem, seed, action, progress)


def problem_of(
    network: Network,
    reward: str,
    requests_per_step: Periods,
    switch_cost: float,
    action: str | None,
    checkpoints: int,
    time_limit: float,
) -> NetworkProblem:
    """The problem of a network's scored slots."""
    return NetworkProblem(
        network.traffic.n_files,
        network.topology,
        network.capacities,
        len(network.traffic.requests) - network.prefix,
        reward,
        resolve_periods(requests_per_step),
        switch_cost,
        action is not None and checks.one_of("action", action, MODES) != "fractional",
        checks.whole_number("checkpoints", checkpoints),
        time_limit,
    )


def play(
    player: Any,
    name: str,
    network: Network,
    problem: NetworkProblem,
    seed: int | None,
    action: str | None,
    progress: Progress | None,
) -> NetworkResult:
    """Replay a network policy. The time reported leaves out finding the best static configuration."""
    traffic, n_users = network.traffic, network.topology.n_users
    past, scored = np.split(traffic.requests, [network.prefix])
    best = hindsight(scored, problem)
    if len(unproven := np.flatnonzero(best.bounds > best.hits)):
        last = unproven[-1]
        where = "the end" if last == len(best.slots) - 1 else f"slot {best.slots[last]:,} (the end is exact)"
        warnings.warn(
            f"The best static configuration was not proven within time_limit={problem.time_limit:g} s. At {where} "
            f"it has {best.hits[last]:,.0f} to {best.bounds[last]:,.0f} hits; regret is against the former.",
            stacklevel=3,
        )
    if not isinstance(player, PerCache):  # which copies its policy anyway
        player = for_one_run(player, network.prefix)
    began = time.perf_counter()
    start_policy(player, problem, seed, scored, past)  # type: ignore[arg-type]
    hits, fetches = _totals(network_server(player, problem, action), scored, problem, best.slots, progress)
    seconds = time.perf_counter() - began
    curve = Curve(
        best.slots * n_users,
        hits,
        fetches,
        best.hits.copy(),
        problem.switch_cost,
        ideal_hits(scored, traffic.popularity, problem, best.slots),
        bound_of(player, best.slots),
        lower_bound_of(problem, best.slots),
    )
    return NetworkResult(
        name,
        traffic.name,
        traffic.n_files,
        problem.capacities[0] if len(set(problem.capacities)) == 1 else problem.capacities,
        seed,
        curve,
        seconds,
        network.prefix * n_users,
        report_of(player),
        topology=network.topology,
        reward=problem.reward,
        best_static_bounds=best.bounds.copy(),
    )


def _totals(
    serve: Serve, requests: np.ndarray, problem: NetworkProblem, marks: np.ndarray, progress: Progress | None
) -> np.ndarray:
    """Hits and fetches after each of the slots `marks`, summed in an order that no block size changes."""
    totals, so_far, capped = np.zeros((2, len(marks))), np.zeros((2, 1)), problem.coupled
    for start, ends in timed_blocks(problem.clock, progress):
        shares, fetches = serve(requests[start : start + ends[-1]], ends)
        hits = (np.minimum(shares, 1) if capped else shares).sum(axis=1)
        so_far = np.hstack([so_far[:, -1:], [hits, fetches]]).cumsum(axis=1)
        due = slice(*np.searchsorted(marks, (start + 1, start + ends[-1] + 1)))
        totals[:, due] = so_far[:, marks[due] - start]
    return totals
