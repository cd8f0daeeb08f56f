"""`hashed`, `qlru-delta` and `learned-network`. The first two have slow twins."""

import numpy as np
import pytest

from baselines import Hashed
from baselines.network.qlru_delta import STREAM
from cache_gym import Trace, load_trace, replay, replay_network
from cache_gym.core.jit.compiled import kernel
from cache_gym.core.jit.draws import fraction, new_stream

LINKS = [[0], [0, 1], [1, 2], [0, 2], [0, 1, 2], []]
CAPACITIES = (3, 2, 4)
FILES = load_trace("zipf:n_files=40,length=1200").requests
USERS = np.random.default_rng(0).integers(6, size=1200)
pytestmark = pytest.mark.filterwarnings("ignore:A user with no cache")


def rank(file, cache):
    """SplitMix64 of the pair."""
    bits = ((cache << 32 | file) + 0x9E3779B97F4A7C15) % 2**64
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ bits >> shift) * factor % 2**64
    return bits ^ bits >> 31


@kernel
def draw(stream):
    return fraction(stream)


def touch(cache, file, capacity):
    cache[:] = [*(other for other in cache if other != file), file][-capacity:]


def hashed_lru(caches, user, file, stream):
    if LINKS[user]:
        home = max(LINKS[user], key=lambda cache: rank(file, cache))
        touch(caches[home], file, CAPACITIES[home])


def qlru_delta(caches, user, file, stream):
    holders = [cache for cache in LINKS[user] if file in caches[cache]]
    loaders = [] if holders else [cache for cache in LINKS[user] if draw(stream) < 0.3]
    for cache in holders if len(holders) == 1 else loaders:
        touch(caches[cache], file, CAPACITIES[cache])


@pytest.mark.parametrize(
    ("spec", "rule"), [("hashed:policy=lru", hashed_lru), ("qlru-delta:q=0.3", qlru_delta)]
)
@pytest.mark.parametrize(("split", "period"), [("arrivals", 1), ("arrivals", 5), ("turns", 2)])
def test_hits_and_fetches_are_the_twins(spec, rule, split, period):
    users = USERS if split == "arrivals" else np.arange(1200) % 6
    caches, installed, stream = [[], [], []], [set()] * 3, new_stream(4, STREAM)
    hits = fetches = 0
    for step in (
        np.column_stack([users, FILES]).reshape(-1, period * (1 if split == "arrivals" else 6), 2).tolist()
    ):
        fetches += sum(len(set(now) - before) for now, before in zip(caches, installed, strict=True))
        installed = list(map(set, caches))
        for user, file in step:
            hits += any(file in installed[cache] for cache in LINKS[user])
            rule(caches, user, file, stream)
    trace = Trace(FILES, 40, users=users)
    result = replay_network(
        spec, trace, LINKS, CAPACITIES, "inelastic", 4, period, split=split, checkpoints=1
    )
    assert (result.hits, result.fetches, result.prefetches) == (hits, fetches, 0)


def on_overlapping(policy, **arguments):
    trace = "zipf:n_files=2000,length=40000"
    topology = "random:users=10,caches=4,users_per_cache=7"
    return replay_network(
        policy, trace, topology, 30, "inelastic", split="arrivals", checkpoints=1, **arguments
    )


def test_caches_that_cooperate_hold_fewer_duplicates_and_hit_more():
    alone, hashed, learned = map(on_overlapping, ("learned-decay", "hashed", "learned-network"))
    assert learned.hit_ratio > hashed.hit_ratio > alone.hit_ratio + 0.03
    assert all(
        one.duplicates_by_cache.mean() < alone.duplicates_by_cache.mean() - 0.2 for one in (learned, hashed)
    )


@pytest.mark.parametrize("policy", ["hashed", "qlru-delta", "learned-network"])
def test_they_load_on_demand_and_so_run_without_prefetching(policy):
    free, real = (on_overlapping(policy, prefetch=prefetch) for prefetch in (True, False))
    assert (free.hits, free.prefetches, free.first_hits) == (real.hits, 0, 0)


def test_hashed_takes_prefetching_away_from_its_policy_and_ignores_the_seed():
    assert (
        on_overlapping("hashed:policy=lfu").prefetches
        > on_overlapping("hashed:policy=lfu", prefetch=False).prefetches
        == 0
    )
    hits = {
        replay_network("hashed", Trace(FILES), LINKS, 3, seed=seed, split="arrivals").hits
        for seed in range(3)
    }
    assert len(hits) == 1


@pytest.mark.parametrize(
    ("joint", "single"),
    [("learned-network", "learned-decay:guard=false"), ("hashed", "s3-fifo"), ("qlru-delta:q=1", "lru")],
)
def test_on_one_cache_each_is_its_single_cache_policy(joint, single):
    assert replay(joint, "bursts", 50).hits == pytest.approx(
        replay(single, "bursts", 50).hits, abs=20 * ("learned" in joint)
    )


@pytest.mark.parametrize(
    ("policy", "cause"), [("oga", "parts of files"), ("lead-cache", "whole network"), ("lur", "lru")]
)
def test_hashed_refuses_a_policy_that_it_cannot_run(policy, cause):
    with pytest.raises(ValueError, match=cause):
        Hashed(policy)
