"""Choosing which users share which cache."""

import numpy as np
import pytest

from cache_gym import BipartiteCacheEnv, CacheGymError, Trace, load_trace, match_users, replay_network
from cache_gym.network.layouts import random_topology


def planted(sizes, seed=0, length=600):
    """Each user's group and trace. A request follows the group's taste, or as often everybody's."""
    rng = np.random.default_rng(seed)
    common, *tastes = (
        load_trace("zipf:n_files=200", seed=rng.integers(10**6)).popularity for _ in range(len(sizes) + 1)
    )
    groups = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    return groups, [Trace(rng.choice(200, length, p=(common + tastes[group]) / 2), 200) for group in groups]


@pytest.mark.parametrize(("sizes", "seed"), [([3] * 4, 0), ([5] * 8, 1), ([4, 2, 3], 2)])
def test_planted_groups_are_recovered(sizes, seed):
    groups, traces = planted(sizes, seed)
    topology = match_users(traces, max(sizes), 10, caches=len(sizes), prefix=300)
    found = {frozenset(users.tolist()) for users in topology.users_of}
    assert found == {frozenset(np.flatnonzero(groups == group).tolist()) for group in range(len(sizes))}


def test_matching_beats_random_topologies_of_the_same_degree():
    _, traces = planted([3] * 4, length=2000)
    matched = replay_network("lfu", traces, "matched:users_per_cache=3", 10)
    others = [
        replay_network("lfu", traces, random_topology(12, 4, 3, seed), 10, train=0.2) for seed in range(10)
    ]
    assert {result.requests for result in (matched, *others)} == {12 * 1600}
    assert matched.hits > max(result.hits for result in others)


def test_the_limit_holds_and_every_cache_is_used():
    _, traces = planted([7, 1])
    assert sorted(match_users(traces, 3, 10).degrees) == [2, 3, 3]
    assert match_users(traces, 8, 10, caches=5).degrees.min() == 1


def test_the_larger_cache_goes_to_the_users_who_need_it():
    narrow, wide = Trace([0] * 8, 9), Trace([1, 2, 3, 4] * 2, 9)
    assert match_users([narrow, wide, wide, narrow], 2, [4, 1]) == [[1], [0], [0], [1]]


def test_only_the_prefix_chooses_and_only_the_rest_is_scored():
    traces = [[0] * 2 + [2] * 8, [0] * 2 + [3] * 8, [1] * 2 + [2] * 8, [1] * 2 + [3] * 8]
    result = replay_network("best-static", traces, "matched:caches=2,prefix=2", 1)
    assert result.topology[0] == result.topology[1] != result.topology[2]
    assert (result.trained_on, result.requests, result.hits) == (8, 32, 16)
    env = BipartiteCacheEnv(traces, "matched:caches=2,prefix=2", 1)
    env.reset()
    assert env.topology == result.topology
    assert env.reveal_episode().tolist() == [[2, 3, 2, 3]] * 8


@pytest.mark.parametrize(
    ("topology", "train", "message"),
    [
        ("matched:caches=2,users_per_cache=2", None, "Raise users_per_cache to 5"),
        ("matched", 0, "needs a prefix that is not scored"),
        ("matched:prefix=50%", "10%", "needs a prefix that is not scored"),
    ],
)
def test_an_impossible_matching_is_explained(topology, train, message):
    with pytest.raises(CacheGymError, match=message):
        replay_network("lru", topology=topology, train=train)


def test_an_environment_refuses_to_match_traffic_that_each_episode_replaces():
    with pytest.raises(CacheGymError, match="generated afresh"):
        BipartiteCacheEnv(topology="matched")
