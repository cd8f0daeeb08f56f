"""The best static configuration, against exhaustive search."""

import itertools

import numpy as np
import pytest

from cache_gym import compare, load_trace, replay_network
from cache_gym.network.layouts import random_topology
from cache_gym.network.optimum import hindsight
from cache_gym.network.optimum import search as optimum
from cache_gym.network.optimum.coverage import Coverage
from cache_gym.network.optimum.placements import Placements
from cache_gym.network.optimum.search import best_static
from cache_gym.network.topology import Topology

# Every pair of three caches shares a user, so parts of files do better than any whole ones.
TRIANGLE = [[0, 1], [1, 2], [0, 2]]


def reward_of(held, counts, links, reward):
    shares = np.stack([held[..., own, :].sum(axis=-2) for own in links], axis=-2)
    return ((np.minimum(shares, 1) if reward == "inelastic" else shares) * counts).sum(axis=(-1, -2))


def exhaustive(counts, links, capacities, reward):
    files = np.eye(counts.shape[1], dtype=int)
    rows = [[sum(chosen) for chosen in itertools.combinations(files, size)] for size in capacities]
    return reward_of(np.array(list(itertools.product(*rows))), counts, links, reward).max()


def small_network(seed):
    rng = np.random.default_rng(seed)
    n_caches, n_files = rng.integers(2, 5), rng.integers(2, 6)
    links = [rng.permutation(n_caches)[: rng.choice([0, 1, 2, 2, 2, 3])] for _ in range(rng.integers(2, 8))]
    links.append(np.array([0, 1]))
    counts = rng.integers(rng.choice([0, 3]), rng.choice([4, 9, 10**6]), (len(links), n_files))
    return counts, links, rng.integers(1, 3, n_caches).tolist()


@pytest.fixture(params=["placements", "program"])
def either_solver(request, monkeypatch):
    monkeypatch.setattr(Placements, "suit", lambda *_: request.param == "placements")


def check_against_exhaustive_search(reward):
    for seed in range(150):
        counts, links, capacities = small_network(seed)
        best = best_static(counts, links, capacities, reward)
        assert best.hits == best.bound == exhaustive(counts, links, capacities, reward), seed
        assert best.hits == reward_of(best.configuration, counts, links, reward)
        assert best.configuration.sum(axis=1).tolist() == capacities


def test_the_elastic_optimum_equals_exhaustive_search():
    check_against_exhaustive_search("elastic")


def test_the_inelastic_optimum_equals_exhaustive_search(either_solver):
    check_against_exhaustive_search("inelastic")


def test_the_optimum_is_of_whole_files_where_parts_would_earn_more(either_solver):
    best = best_static(np.full((3, 2), 10), TRIANGLE, 1, "inelastic")
    assert (best.hits, best.bound) == (50, 50)


def test_both_solvers_agree_beyond_the_reach_of_exhaustive_search(monkeypatch):
    for seed in range(4):
        counts = np.random.default_rng(seed).poisson(60 / np.arange(1, 41), (10, 40))
        setting, found = (counts, random_topology(10, 5, 4, seed), [2, 3, 4, 5, 6], "inelastic", None), []
        for few in (True, False):
            monkeypatch.setattr(Placements, "suit", lambda *_, few=few: few)
            found += best_static(*setting)[1:]
        assert len(set(found)) == 1


def test_without_time_the_optimum_lies_between_the_hits_and_the_bound():
    unproven = 0
    for seed in range(60):
        counts, links, capacities = small_network(seed)
        best, truth = (
            best_static(counts, links, capacities, "inelastic", 0),
            exhaustive(*small_network(seed), "inelastic"),
        )
        coverage = Coverage(Topology(links, len(capacities)), capacities)
        dual = optimum._dual_bound(coverage, coverage.pool(counts.astype(float)), best.hits, np.inf)
        assert best.hits <= truth <= min(best.bound, dual + 1e-3)
        unproven += not best.exact
    assert unproven > 10


@pytest.mark.parametrize("reward", ["elastic", "inelastic"])
def test_every_point_of_the_curve_is_the_optimum_so_far(reward):
    traces = np.random.default_rng(0).integers(4, size=(3, 30))
    curve = replay_network("lru", traces, TRIANGLE, [1, 2, 1], reward, checkpoints=7).curve
    assert len(curve) == (7 if reward == "inelastic" else 30)
    for requests, hits in zip(curve.requests, curve.best_static_hits, strict=True):
        counts = np.array([np.bincount(trace[: requests // 3], minlength=4) for trace in traces])
        assert hits == exhaustive(counts, TRIANGLE, [1, 2, 1], reward)


def test_the_best_static_policy_beats_each_caches_own_top_files():
    traces, setting = [[0, 0, 0, 1, 1]], ([[0, 1]], 1, "inelastic")
    joint = replay_network("best-static", traces, *setting)
    apart = replay_network("cache_gym.evaluation.network:PerCache:policy=best-static", traces, *setting)
    assert (joint.hits, joint.regret, apart.hits, apart.regret) == (5, 0, 3, 2)


def test_a_time_limited_optimum_is_labelled():
    with pytest.warns(UserWarning, match="not proven within time_limit=0 s. At the end it has 5 to 6 hits"):
        result = replay_network("best-static", [[0, 1]] * 3, TRIANGLE, 1, "inelastic", time_limit=0)
    assert (result.best_static_exact, result.best_static_hits, result.best_static_bound) == (False, 5, 6)
    assert "regret>=0.0" in repr(result)
    assert replay_network("best-static", [[0, 1]] * 3, TRIANGLE, 1, "inelastic").best_static_exact


def test_a_comparison_solves_each_traffic_once(monkeypatch):
    solved = []
    monkeypatch.setattr(hindsight, "maximise", lambda *given: solved.append(1) or optimum.maximise(*given))
    setting = {"topology": TRIANGLE, "reward": "inelastic", "split": "turns", "checkpoints": 2, "seeds": 3}
    for traces, traffics in ((load_trace("zipf:length=90"), 1), ("zipf:length=93", 3)):
        hindsight.forget()
        solved.clear()
        compare(["lru", "ftpl", "best-static"], traces, 2, **setting)
        assert len(solved) == 2 * traffics
