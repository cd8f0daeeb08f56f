import sys

import gymnasium as gym
import numpy as np
import pytest

from baselines import as_agent
from baselines.libcachesim import ALGORITHMS, LibCacheSim
from cache_gym import Problem, Trace, compare, load_trace, make_policy, replay, replay_network
from tests.baselines.listings import most_hits_on_demand
from tests.registered import CAPABILITIES, needs_libcachesim

pytestmark = needs_libcachesim

TRACE = "drift:n_files=300,length=4000"
TWINS = {
    "lru": "LRU",
    "fifo": "FIFO",
    "lfu-resident": "LFU",
    "arc": "ARC",
    "sieve": "Sieve",
    "s3-fifo": "S3FIFO",
}
SEEDABLE = [name for name, known in ALGORITHMS.items() if known.seedable]


@pytest.mark.parametrize(("ours", "theirs"), TWINS.items())
def test_our_policies_agree_with_the_library_on_random_traces(ours, theirs):
    rng = np.random.default_rng(0)
    for seed in range(25):
        capacity = int(rng.integers(ALGORITHMS[theirs].least_capacity, 70))
        trace = f"drift:n_files={capacity + rng.integers(1, 200)},alpha={rng.uniform(0, 1.3)},length=2000"
        first, second = (replay(spec, trace, capacity, seed) for spec in (ours, LibCacheSim(theirs)))
        np.testing.assert_equal(vars(first.curve), vars(second.curve))


@pytest.mark.parametrize(("ours", "theirs"), TWINS.items())
def test_they_agree_on_a_network_and_with_long_steps(ours, theirs):
    setting = {"capacity": 20, "requests_per_step": [1, 9], "split": "blocks"}
    first, second = (
        replay_network(spec, TRACE, **setting) for spec in (ours, f"libcachesim:algorithm={theirs}")
    )
    assert (first.hits, first.fetches) == (second.hits, second.fetches)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_each_algorithm_runs_at_its_least_capacity_and_stays_under_the_optimum(algorithm):
    capacity = ALGORITHMS[algorithm].least_capacity
    room = capacity + (algorithm == "LIRS")
    for spec in (TRACE, f"uniform:n_files={capacity + 2},length=3000"):
        trace = load_trace(spec)
        assert 0 < replay(LibCacheSim(algorithm), trace, capacity).hits <= most_hits_on_demand(trace, room)


def test_lirs_is_refused_where_its_extra_file_would_beat_belady():
    with pytest.raises(ValueError, match="at least 20, not 2"):
        replay("lirs", "uniform:n_files=3,length=3000", 2)


@pytest.mark.parametrize("algorithm", SEEDABLE)
def test_a_run_in_c_equals_one_told_request_by_request(algorithm):
    trace, policy = load_trace(TRACE), LibCacheSim(algorithm)
    curve = replay(policy, trace, 100).curve
    policy.reset(Problem(trace.n_files, 100, len(trace)))
    hits, fetches = policy.serve(trace.requests, np.arange(1, len(trace) + 1))
    np.testing.assert_equal(
        (curve.hits, curve.fetches), np.cumsum([hits, fetches], axis=1)[:, curve.requests - 1]
    )


@pytest.mark.parametrize("algorithm", SEEDABLE)
def test_only_files_that_are_kept_count_as_fetches(algorithm):
    trace = load_trace("zipf:n_files=600,alpha=1.0,length=3000")
    capacity = ALGORITHMS[algorithm].least_capacity
    policy = LibCacheSim(algorithm)
    policy.reset(Problem(trace.n_files, capacity, len(trace)))
    request, kept = policy._library().Request(obj_size=1), 0
    for file in trace.requests[:-1].tolist():
        request.obj_id = file + 1
        kept += not policy._cache.get(request) and policy._cache.find(request, False) is not None
    assert kept > 2 * capacity
    assert replay(LibCacheSim(algorithm), trace, capacity).fetches == kept


@pytest.mark.parametrize(
    "name", [n for n, can in CAPABILITIES.items() if not can.shows_contents and n != "libcachesim"]
)
def test_a_short_name_runs_and_knows_whether_it_can_be_seeded(name):
    assert replay(name, TRACE, 100).hit_ratio > 0.5
    assert CAPABILITIES[name].seedable == (name in ("lirs", "2q", "w-tinylfu", "gdsf"))


def test_what_the_library_cannot_serve_is_refused_before_any_run():
    ran = []
    for policy, setting, cause in [
        ("w-tinylfu", {}, "w-tinylfu needs a capacity of at least 100"),
        ("lrb", {"requests_per_step": 2}, "one request a step"),
        ("lrb", {"topology": "complete"}, "one request a step"),
        ("lhd", {"action": "scores"}, "does not show what is cached"),
    ]:
        with pytest.raises(ValueError, match=cause):
            compare(["lru", policy], progress=lambda *done: ran.append(done), **setting)
    assert not ran
    with pytest.raises(ValueError, match="cannot act in an environment"):
        as_agent("lhd", gym.make("Cache-v0"))
    with pytest.raises(ValueError, match="cannot be an expert"):
        make_policy("iawm:experts=lhd")


def test_a_missing_extra_gives_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "libcachesim", None)
    with pytest.raises(ValueError, match=r'pip install "\.\[libcachesim\]"'):
        replay("lirs")


def test_3l_cache_does_not_hit_files_that_it_has_evicted():
    trace = Trace([0, 1, 2] * 100, sizes=[1, 1, 1])
    assert replay("3l-cache", trace, "2B").hits == 0
    assert replay("3l-cache", trace, 2, requests_per_step=2).hits <= replay("lru", trace, 2, 0, 2).hits
    assert replay_network("3l-cache", [trace, trace], [[0], [0]], 2).hits == 0


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("way", ["in C", "files", "bytes", "warm", "steps", "arrivals"])
def test_hits_are_those_of_the_librarys_own_get(algorithm, way, monkeypatch):
    """An algorithm that cannot be seeded is held to what `get` answered in the same run."""
    policy = LibCacheSim(algorithm)
    library = policy._library()
    kind = getattr(library, algorithm)
    plain = load_trace("bursts:n_files=2000,length=3000")
    sized = Trace(plain.requests, plain.n_files, sizes=1 + np.arange(plain.n_files) % 7)
    answers = []

    class Watched(kind):
        def get(self, request):
            answers.append(super().get(request))
            return answers[-1]

    monkeypatch.setattr(library, algorithm, Watched)
    if way in ("in C", "warm"):
        if algorithm not in (*SEEDABLE, "LRB", "ThreeLCache"):  # these two draw nothing before they train
            pytest.skip("its runs differ")
        warmup = 1000 if way == "warm" else 0
        hits = replay(policy, plain, 100, warmup=warmup).hits
        answers.clear()
        replay(policy, sized, 100)
        del answers[:warmup]
    elif way == "steps":
        if algorithm == "LRB":
            pytest.skip("it takes one request a step")
        hits = replay(policy, np.repeat(plain.requests, 2), 100, requests_per_step=2).hits / 2
        del answers[1::2]
    elif way == "arrivals":
        hits = replay_network(policy, plain, [[0], [1]], 100, split="arrivals").hits
    else:
        hits = replay(policy, sized, 100 if way == "files" else "400B").hits
    assert 0 < hits == sum(answers)


def test_3l_cache_on_adaptsize_has_the_librarys_hit_ratio(shared):
    result = replay("3l-cache", shared / "traces/adaptsize.trace.xz", "1%B")
    assert result.hit_ratio == pytest.approx(0.246, abs=0.005)
