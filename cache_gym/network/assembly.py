"""Resolving traces, a topology and capacities, which depend on one another, into one network."""

import warnings
from typing import NamedTuple

from cache_gym import checks
from cache_gym.errors import CacheGymError
from cache_gym.network.matching import match_requests
from cache_gym.network.problem import Capacities, listed_capacities, resolve_capacities
from cache_gym.network.specs import Matching, TopologySource, plan_topology
from cache_gym.network.topology import Topology
from cache_gym.network.traffic import Traffic, TrafficSource
from cache_gym.problem.schedule import training_prefix

MATCHING_SHARE = 0.2


class Network(NamedTuple):
    """Traffic on a topology. The first `prefix` slots are for training or matching, and are not scored."""

    traffic: Traffic
    topology: Topology
    capacities: tuple[int, ...]
    prefix: int


def assemble(
    source: TrafficSource,
    topology: TopologySource,
    capacity: Capacities,
    seed: int = 0,
    train: int | float | str | None = None,
    training_share: float = 0.0,
) -> Network:
    """Draw the traffic for `seed`, and fit the topology and capacities to it.

    :param train: the slots to set aside. By default as many as the matching needs, or `training_share`.
    """
    listed = listed_capacities(capacity)
    plan = plan_topology(topology, source.count_users(seed), len(listed) if listed else None)
    traffic = source.draw(plan.n_users, seed)
    capacities = resolve_capacities(capacity, plan.n_caches, traffic.n_files)
    slots = len(traffic.requests)
    prefix = training_prefix(training_share if train is None else train, slots)
    if isinstance(plan, Matching):
        wanted = next(share for share in (plan.prefix, train, MATCHING_SHARE) if share is not None)
        seen = checks.amount("prefix", wanted, slots, "slots", minimum=0)
        if seen == slots:
            raise CacheGymError(
                f"Matching would read all {slots} slots, and leave none to score. "
                "Use longer traces, or a shorter prefix."
            )
        if seen == 0 or (train is not None and seen > prefix):
            raise CacheGymError(
                f"Matching needs a prefix that is not scored, but it would read {seen} slots with {prefix} "
                "set aside. Raise train or prefix, or leave them out."
            )
        links = match_requests(traffic.requests[:seen], capacities, plan.users_per_cache, plan.seed)
        plan = Topology(links, plan.n_caches, plan.name)
        prefix = max(prefix, seen)
    alone = [str(user) for user, caches in enumerate(plan) if not caches]
    if alone:
        more = f" and {len(alone) - 10} more" if len(alone) > 10 else ""
        warnings.warn(
            f"A user with no cache always misses: user {', '.join(alone[:10])}{more}.", stacklevel=2
        )
    return Network(traffic, plan, capacities, prefix)
