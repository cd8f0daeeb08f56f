"""Capacities in bytes, for every policy."""

import csv
import itertools

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from baselines import as_agent, as_policy
from cache_gym import Problem, Trace, compare, load_trace, make_policy, replay
from cache_gym.core.ranking.knapsack import best_packing
from cache_gym.errors import CacheGymError
from cache_gym.policy.lifecycle import start_policy

HEURISTICS = ("lru", "fifo", "sieve", "arc", "s3-fifo")
SIZED = (
    *HEURISTICS,
    "lfu-resident",
    "belady",
    "best-static",
    "oga",
    "learned-decay",
    "learned-decay:objective=bytes",
)
TRACE = load_trace("shot-noise:n_files=300,length=3000,size=100,size_spread=1.5")


@st.composite
def small_problems(draw):
    sizes = draw(st.lists(st.integers(1, 12) | st.just(10**9), min_size=1, max_size=8))
    requests = draw(st.lists(st.integers(0, len(sizes) - 1), min_size=1, max_size=60))
    return (
        Trace(requests, sizes=sizes),
        draw(st.integers(1, 30) | st.just(10**9 + 5)),
        draw(st.integers(1, 3)),
    )


def configurations(policy, trace, capacity, period):
    """Each step's requests, and what was cached for them."""
    start_policy(
        policy, Problem(trace.n_files, capacity, len(trace), period, sizes=trace.sizes), 0, trace.requests
    )
    for start in range(0, len(trace), period):
        step = trace.requests[start : start + period]
        yield step, policy.act()
        policy.observe(step)


@pytest.mark.parametrize("name", SIZED)
@settings(max_examples=30)
@given(problem=small_problems())
def test_no_policy_holds_more_than_its_bytes_and_the_totals_are_what_it_held(name, problem):
    trace, capacity, period = problem
    hits = hit_bytes = 0
    for step, held in configurations(make_policy(name), *problem):
        assert held @ trace.sizes <= capacity * (1 + 1e-9)
        assert not held[trace.sizes > capacity].any()
        hits += held[step].sum()
        hit_bytes += held[step] @ trace.sizes[step]
    result = replay(name, trace, f"{capacity}B", requests_per_step=period)
    assert result.hits == pytest.approx(hits)
    assert result.byte_hit_ratio == pytest.approx(hit_bytes / trace.sizes[trace.requests].sum())


@pytest.mark.parametrize("name", ["gdsf", "lhd", "lirs", "2q", "lecar", "cacheus", "w-tinylfu"])
def test_the_librarys_policies_keep_within_their_bytes(name):
    library = pytest.importorskip("libcachesim")
    policy = make_policy(name)
    result = replay(policy, TRACE, "10%B")
    held = [
        size
        for file, size in enumerate(TRACE.sizes.tolist())
        if policy._cache.find(library.Request(obj_id=file + 1, obj_size=size), False) is not None
    ]
    assert result.capacity / 4 < policy._cache.get_occupied_byte() <= result.capacity
    assert sum(held) <= result.capacity
    assert 0 < result.byte_hit_ratio < 1


def test_the_heuristics_have_the_librarys_scores(shared):
    with (shared / "traces/sized-scores.csv").open() as file:
        rows = list(csv.DictReader(file))
    for row, share in zip(rows, itertools.cycle(["1%B", "10%B"])):
        trace = load_trace(shared / "traces" / row["trace"], where={}, offset="none")
        for name in HEURISTICS:
            result, column = replay(name, trace, share), name.replace("-", "")
            assert (result.capacity, result.hits) == (int(row["capacity"]), int(row[f"{column}_hits"]))
            assert result.byte_hit_ratio == pytest.approx(float(row[f"{column}_byte_ratio"]), abs=5e-5)


@pytest.mark.parametrize("name", [*HEURISTICS, "lfu-resident", "belady", "best-static", "oga"])
def test_sizes_of_one_give_the_unsized_result_and_others_change_nothing_in_files(name):
    plain = replay(name, Trace(TRACE.requests, 300), 30)
    ones = replay(name, Trace(TRACE.requests, sizes=np.ones(300)), "30B")
    assert (ones.hits, ones.regret) == pytest.approx((plain.hits, plain.regret))
    assert (ones.curve.best_static_hits >= plain.curve.best_static_hits).all()
    assert ones.curve.best_static_hits == pytest.approx(plain.curve.best_static_hits, rel=0.02)
    in_files = replay(name, TRACE, 30)
    assert (in_files.hits, in_files.regret) == (plain.hits, plain.regret)
    assert plain.byte_hit_ratio is None
    assert in_files.byte_hit_ratio != in_files.hit_ratio


@pytest.mark.parametrize("name", HEURISTICS)
def test_a_file_larger_than_the_cache_misses_and_evicts_nothing(name):
    result = replay(name, Trace([0, 1, 1, 0], sizes=[2, 21]), "20B")
    assert (result.hits, result.fetches, result.origin_bytes, result.byte_hit_ratio) == (1, 1, 44, 2 / 46)


def test_origin_bytes_count_the_first_fill_and_are_unknown_after_other_prefetches():
    trace = Trace([0, 0, 1], sizes=[3, 4])
    assert replay("best-static", trace, "5B").origin_bytes == 3 + 4
    assert replay("best-static", trace, "5B", prefetch=False).hits == 1
    assert replay("random", TRACE, 30).origin_bytes is None
    one_size = replay("random", Trace(TRACE.requests, sizes=[512] * 300), 30)
    assert (one_size.origin_bytes, one_size.byte_hit_ratio) == (512 * one_size.origin, one_size.hit_ratio)


@pytest.mark.parametrize("prefetch", [True, False])
@pytest.mark.parametrize(
    "name", ["lfu", "ftpl", "iawm", "ogb", "random", "learned-ftpl", "oga:whole_files=true"]
)
def test_any_other_policy_is_refused_by_name(name, prefetch):
    with pytest.raises(CacheGymError, match=f"^{name} takes every file to have one size"):
        compare(["lru", name], TRACE, "10%B", prefetch=prefetch)
    with pytest.raises(CacheGymError, match="one size"):
        make_policy(name).reset(Problem(2, 5, 10, sizes=[1, 9]))


@given(problem=small_problems())
def test_the_best_static_cache_is_the_knapsacks_optimum(problem):
    trace, capacity, _ = problem
    counts = np.bincount(trace.requests, minlength=trace.n_files)
    choices = np.array(list(itertools.product([0, 1], repeat=trace.n_files)))
    fitting = choices[choices @ trace.sizes <= capacity]
    result = replay("best-static", trace, f"{capacity}B")
    assert (result.hits, result.regret, result.best_static_exact) == ((fitting @ counts).max(), 0, True)
    assert (result.curve.best_static_hits >= fitting[:, trace.requests].cumsum(axis=1).max(axis=0)).all()
    rough = best_packing(counts, trace.sizes, capacity, prove=False)
    assert rough.hits <= result.hits <= rough.bound


def test_a_best_static_cache_that_is_not_proven_says_so(monkeypatch, cli):
    monkeypatch.setattr("cache_gym.core.ranking.knapsack._MOST_CELLS", 0)
    trace = Trace([0] * 7 + [1, 2] * 5, sizes=[6, 5, 5])
    result = replay("lru", trace, "10B")
    assert (result.best_static_hits, result.best_static_bound, result.best_static_exact) == (7, 11, False)
    trace.save("t.parquet")
    printed = " ".join(cli("compare", "t.parquet", "-c", "10B", "-p", "belady").out.split())
    assert "higher by up to 4.0. With sizes, belady is not optimal" in printed


@given(problem=small_problems())
def test_oga_projects_on_the_bytes(problem):
    trace, capacity, _ = problem
    sizes, expected = trace.sizes.astype(float), None
    for step, held in configurations(make_policy("oga:eta=0.7"), *problem):
        assert expected is None or held == pytest.approx(expected, abs=1e-5)
        point = (held + 0.7 * np.bincount(step, minlength=len(held))) * (sizes <= capacity)
        low, high = 0.0, 4.0
        for _ in range(120):
            price = (low + high) / 2
            over = np.clip(point - price * sizes, 0, 1) @ sizes > capacity
            low, high = (price, high) if over else (low, price)
        expected = np.clip(point - high * sizes, 0, 1)


@pytest.mark.parametrize("kind", ["round-robin", "zipf", "oscillator"])
def test_ogas_regret_stays_under_its_bound(kind):
    result = replay("oga", f"{kind}:n_files=40,length=20000,size=50", "30%B")
    assert result.best_static_bound - result.hits < result.bound < 1500


def test_each_objective_of_learned_decay_wins_its_own_measure():
    trace = load_trace("shot-noise:n_files=3000,length=30000,size=1000,size_spread=1.5")
    hits, in_bytes, rival = (replay(name, trace, "2%B") for name in (*SIZED[-2:], "s3-fifo"))
    assert hits.hits > max(in_bytes.hits, rival.hits)
    assert in_bytes.byte_hit_ratio > max(hits.byte_hit_ratio, rival.byte_hit_ratio)
    assert hits.bound is None


def test_later_requests_change_no_earlier_decision_of_learned_decay():
    other = Trace(np.append(TRACE.requests[:500], np.arange(2500) % 300), sizes=TRACE.sizes)
    one, two = (replay("learned-decay", trace, "5%B").curve for trace in (TRACE, other))
    assert np.array_equal(one.hits[one.requests <= 500], two.hits[one.requests <= 500])


@pytest.mark.parametrize(
    ("name", "action"), [("s3-fifo", "binary"), ("learned-decay", "binary"), ("oga", "fractional")]
)
def test_stepping_cache_v0_equals_replay(name, action):
    env = gym.make("Cache-v0", trace=TRACE[:600], capacity="5%B", action=action)
    agent, (observation, info), truncated = as_agent(name, env), env.reset(seed=0), False
    while not truncated:
        observation, _, _, truncated, info = env.step(agent.predict(observation)[0])
        assert not info["clipped"]
    result = replay(name, TRACE[:600], "5%B")
    assert (info["hits"], info["fetches"], info["regret"]) == pytest.approx(
        (result.hits, result.fetches, result.regret)
    )


@pytest.mark.parametrize(
    ("mode", "action", "held"),
    [
        ("scores", [1, 0.9, 0.8, 0.7, 0.6], [0, 1, 0, 1, 0]),
        ("binary", [1, 0, 1, 1, 1], [0, 0, 1, 1, 0]),
        ("fractional", [1, 1, 1, 0, 0], [0, 1 - 6 / 61, 1 - 5 / 61, 0, 0]),
    ],
)
def test_cache_v0_fills_until_the_bytes_run_out(mode, action, held):
    arguments = {"trace": Trace([1, 2, 3], sizes=[11, 6, 5, 4, 2]), "capacity": "10B", "action": mode}
    env, envs = gym.make("Cache-v0", **arguments), gym.make_vec("Cache-v0", 2, **arguments)
    env.reset()
    envs.reset()
    _, reward, _, _, info = env.step(np.array(action))
    assert env.unwrapped.configuration == pytest.approx(held)
    assert info["clipped"] == (mode != "scores")
    assert envs.step(np.array([action] * 2))[1].tolist() == [reward] * 2 == pytest.approx([held[1]] * 2)


def test_the_eviction_environment_asks_until_the_file_fits_and_shows_sizes():
    def oldest(rows):
        return rows[:, 0].argmax()

    def make_env(**arguments):
        return gym.make("CacheEviction-v0", candidates="all", **arguments)

    env = make_env(trace=TRACE, capacity="5%B")
    (rows, info), truncated, asked_again = env.reset(seed=0), False, 0
    while not truncated:
        sizes = TRACE.sizes[env.unwrapped.games.candidate_files(0)]
        assert 16 * (rows[: len(sizes), -1] - rows[0, -1]) == pytest.approx(
            np.log2(sizes / sizes[0]), abs=1e-4
        )
        assert not rows[len(sizes) :].any()
        before = info["served"]
        rows, _, _, truncated, info = env.step(oldest(rows))
        asked_again += info["served"] == before
    assert asked_again > 100
    assert (
        info["hits"]
        == replay("lru", TRACE, "5%B").hits
        == replay(as_policy(oldest, make_env), TRACE, "5%B").hits
    )
    in_files = [
        make_env(trace=trace, capacity=9).reset(seed=0)[0] for trace in (TRACE, Trace(TRACE.requests, 300))
    ]
    assert np.array_equal(*in_files)
    with pytest.raises(CacheGymError, match="one kind"):
        make_env(trace=TRACE, capacity=[9, "5%B"])
