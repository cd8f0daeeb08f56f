"""`split="arrivals"`, in every form that plays a network."""

import csv
import tracemalloc

import gymnasium as gym
import numpy as np
import pytest

from baselines import LeadCache, as_agent
from cache_gym import Trace, compare, load_results, load_trace, replay_network, sweep
from cache_gym.network.optimum import hindsight
from cache_gym.network.optimum.search import best_static
from cache_gym.report.figures.network import network_figure
from cache_gym.wrappers import NeighbourFeatures
from tests.registered import ACTING, needs_libcachesim

LINKS = [[0], [0, 1], [1, 2], [0, 2], [0, 1, 2]]
FILES = load_trace("drift:n_files=24,lifetime=100,length=240").requests
USERS = np.random.default_rng(0).choice(40, 240, p=np.arange(40) / 780)
LOG = Trace(FILES, 25, users=USERS)  # nobody requests the last file
SPEAKERS = LOG.users % 5
NETWORK = {"traces": LOG, "topology": LINKS, "capacity": (3, 2, 4), "split": "arrivals", "checkpoints": 1}


def stepped(policy, seed, **arguments):
    env = gym.make("BipartiteCache-v0", **NETWORK | arguments)
    agent = as_agent(policy, env)
    (counts, _), truncated, configurations = env.reset(seed=seed), False, []
    while not truncated:
        counts, _, _, truncated, info = env.step(agent.predict(counts)[0])
        configurations.append(env.unwrapped.configuration)
    return counts, info, np.array(configurations)


@pytest.mark.parametrize(
    "policy", [*ACTING, "hashed:policy=lfu", "hashed:policy=belady", "hashed:policy=oftpl"]
)
@pytest.mark.parametrize(
    ("reward", "action", "period"),
    [("inelastic", "binary", 1), ("inelastic", "fractional", [4, 1]), ("elastic", "binary", 3)],
)
def test_stepping_equals_replay(policy, reward, action, period):
    setting = {
        "reward": reward,
        "action": action,
        "requests_per_step": period,
        "switch_cost": 0.25,
        "prefetch_cost": 0.5,
    }
    counts, info, _ = stepped(policy, 3, **setting)
    result = replay_network(policy, **NETWORK, seed=3, **setting)
    names = ("hits", "fetches", "prefetches", "regret")
    assert [info[name] for name in names] == pytest.approx([getattr(result, name) for name in names])
    assert (result.requests, counts.sum(), counts[:, -1].sum()) == (240, 240, 0)
    assert (result.bound, result.curve.lower_bound) == (None, None)
    assert result.hits_by_cache.sum() == pytest.approx(result.hits) == result.hits_by_user.sum()


@pytest.mark.parametrize("policy", ["lru", "oga", "hashed", "random"])
def test_no_result_depends_on_where_blocks_are_cut(policy, monkeypatch):
    whole = replay_network(policy, **NETWORK)
    monkeypatch.setattr("cache_gym.evaluation.driver._LARGEST_BLOCK", 3)
    cut = replay_network(policy, **NETWORK)
    np.testing.assert_equal((vars(whole.curve), whole.hits_by_cache), (vars(cut.curve), cut.hits_by_cache))


@pytest.mark.parametrize("policy", ["lru", "oga", "learned-network"])
def test_hits_by_cache_and_by_user_are_those_of_the_configurations(policy):
    *_, held = stepped(policy, 0, reward="inelastic", action="fractional")
    reaches = np.array([[cache in own for cache in range(3)] for own in LINKS])
    found = held[np.arange(240), :, FILES] * reaches[SPEAKERS]
    earned = found / np.maximum(found.sum(axis=1, keepdims=True), 1)
    result = replay_network(policy, **NETWORK, reward="inelastic")
    np.testing.assert_allclose(result.hits_by_cache, earned.sum(axis=0))
    np.testing.assert_allclose(result.hits_by_user, np.bincount(SPEAKERS, earned.sum(axis=1)))


def test_duplicates_count_only_caches_with_a_user_in_common():
    traces = [[0, 1, 0, 1], [1, 1, 1, 1], [2, 2, 2, 2], [0, 1, 0, 1]]
    result = replay_network("lru", traces, [[0], [0, 1], [1], [2]], 2, "inelastic", checkpoints=1)
    assert result.duplicates_by_cache.tolist() == [0.5, 0.5, 0]
    assert replay_network("oga", **NETWORK).duplicates_by_cache is None


def test_users_take_turns_without_a_user_column_and_the_best_static_cache_is_that_of_the_counts():
    counts, info, _ = stepped("lru", 0, traces=Trace(FILES, 25), reward="inelastic", action="binary")
    assert counts[2].tolist() == np.bincount(FILES[2::5], minlength=25).tolist()
    assert info["requests"].tolist() == [[-1, -1, -1, -1, FILES[-1]]]
    assert info["regret"] + info["hits"] == best_static(counts, LINKS, (3, 2, 4), "inelastic").hits


def test_a_silent_user_is_no_request_for_the_last_file_in_wrappers_and_pictures():
    text, image = (
        gym.make("BipartiteCache-v0", **NETWORK, render_mode=mode) for mode in ("ansi", "rgb_array")
    )
    text = NeighbourFeatures(text)
    text.reset(seed=0)
    image.reset(seed=0)
    action = -np.tile(np.arange(25.0), (3, 1))
    features = text.step(action)[0]
    image.step(action)
    assert not features[:, -1].any()
    assert text.render().count("requested: -\n") == 4
    missed = (image.render() == (213, 94, 0)).all(axis=-1).sum() + (image.render() == (0, 200, 120)).all(
        axis=-1
    ).sum()
    assert missed == 31**2 * len(LINKS[SPEAKERS[0]])  # one dot in each of the speaker's caches


def test_the_agents_of_the_parallel_env_earn_their_hits_by_cache():
    pettingzoo = pytest.importorskip("pettingzoo.test")
    from cache_gym.envs.bipartite.parallel import parallel_env

    pettingzoo.parallel_api_test(parallel_env(**NETWORK), 300)
    *_, held = stepped("lru", 0, reward="inelastic", action="binary")
    env = parallel_env(**NETWORK, reward="inelastic", action="binary", fixed_info=True)
    env.reset(seed=0)
    rewards = [list(env.step(dict(zip(env.agents, rows, strict=True)))[1].values()) for rows in held]
    expected = replay_network("lru", **NETWORK, reward="inelastic").hits_by_cache
    np.testing.assert_allclose(np.sum(rewards, axis=0), expected)


class Counts:
    network = True

    def reset(self, problem, seed):
        self.shape, self.seen = problem.shape, []

    def act(self):
        return np.zeros(self.shape)

    def observe(self, requests):
        self.seen.append(requests)


class OwnLeadCache(LeadCache):
    def _learn(self, requests):
        pass


@pytest.mark.parametrize("policy", [Counts, OwnLeadCache])
def test_a_users_policy_is_refused_unless_it_knows_of_silent_users(policy):
    with pytest.raises(ValueError, match="silent_users = True"):
        replay_network(policy, **NETWORK)
    with pytest.raises(ValueError, match="silent_users = True"):
        as_agent(policy, gym.make("BipartiteCache-v0", **NETWORK))


def test_one_that_knows_gets_tables_with_a_request_a_slot():
    policy = type("Knows", (Counts,), {"silent_users": True, "offline": True})()
    policy.foresee = lambda requests: setattr(policy, "future", requests)
    replay_network(policy, **NETWORK, requests_per_step=7)
    seen = np.vstack(policy.seen)
    np.testing.assert_equal(
        (seen.max(axis=1), seen.argmax(axis=1), (seen == -1).sum()), (FILES, SPEAKERS, 4 * 240)
    )
    np.testing.assert_equal(policy.future, seen)


@needs_libcachesim
def test_a_policy_that_hides_its_contents_counts_its_last_fetches():
    ours, theirs = (replay_network(name, **NETWORK) for name in ("lru", "libcachesim:algorithm=LRU"))
    np.testing.assert_equal((ours.curve.hits, ours.curve.fetches), (theirs.curve.hits, theirs.curve.fetches))


def test_memory_follows_the_requests_and_not_the_users():
    trace = load_trace("zipf:n_files=50,length=50000")
    network = {"topology": "random:users=5000,caches=4", "split": "arrivals", "checkpoints": 1}
    for policy in ("lru", "belady", "hashed"):
        replay_network(policy, trace[:10], **network)
        tracemalloc.start()
        replay_network(policy, trace, **network)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 20e6  # a table of slots by users would take 1 GB


def test_a_network_too_large_for_the_solver_gets_a_configuration_and_a_true_bound(monkeypatch):
    exact = replay_network("best-static", **NETWORK | {"checkpoints": 3}, reward="inelastic")
    hindsight.forget()
    monkeypatch.setattr(hindsight, "_MOST_WEIGHTS", 0)
    rough = replay_network("best-static", **NETWORK | {"checkpoints": 3}, reward="inelastic")
    hindsight.forget()
    assert rough.regret == 0
    assert all(0.9 * exact.curve.best_static_hits <= rough.curve.best_static_hits)
    assert all(rough.curve.best_static_hits <= exact.curve.best_static_hits)
    assert all(exact.curve.best_static_hits <= rough.best_static_bounds)
    assert rough.best_static_bound < 1.1 * exact.hits


def test_matching_reads_a_prefix_of_arrivals():
    users = np.random.default_rng(1).integers(4, size=2000)
    log = Trace(users % 2 * 10 + np.arange(2000) % 7, users=users)
    result = replay_network("lru", log, "matched:users=4,caches=2", 7, split="arrivals")
    assert (result.topology[0], result.topology[1], result.requests) == (
        result.topology[2],
        result.topology[3],
        1600,
    )


@pytest.mark.parametrize("split", ["users", "busiest", None])
def test_the_other_splits_point_to_it(split, recwarn):
    try:
        replay_network("lru", LOG, LINKS, 2, split=split)
        said = str(recwarn.pop().message)
    except ValueError as error:
        said = str(error)
    assert "'arrivals'" in said


def test_compare_shows_the_cooperating_policies_and_draws_the_network(cli, tmp_path):
    LOG.save(tmp_path / "log.parquet")
    words = (
        "--topology",
        LINKS,
        "--split",
        "arrivals",
        "--reward",
        "inelastic",
        "--seeds",
        2,
        "--out",
        "out",
    )
    printed = cli("compare", "log.parquet", *words).out
    assert all(f"\n{name} " in printed for name in ("hashed", "qlru-delta", "learned-network"))
    assert "Hits and duplicates in each cache" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    (runs,) = compare({"$own": "lru"}, **NETWORK, seeds=1)
    labels = [text.get_text() for text in network_figure([runs], "title").axes[0].texts]
    result = runs.results[0]
    assert (
        labels[1] == f"1: {result.hits_by_cache[1]:,.0f} hits\n{result.duplicates_by_cache[1]:.0%} duplicates"
    )


def test_a_sweep_stores_the_hits_by_cache(tmp_path):
    study = {"traces": [LOG], "policies": ["hashed"], "capacities": [3], "seeds": 1, "topologies": [LINKS]}
    sweep(study | {"split": "arrivals"}, out=tmp_path, jobs=1, report=False)
    (stored,) = load_results(tmp_path).results
    direct = replay_network("hashed", **NETWORK | {"capacity": 3})
    np.testing.assert_equal(
        (stored.hits_by_cache, stored.hits_by_user), (direct.hits_by_cache, direct.hits_by_user)
    )


@pytest.mark.parametrize("name", ["epa", "nasa"])
@pytest.mark.parametrize("users_per_cache", [7, 4])
def test_lru_and_s3_fifo_have_the_exact_hits_on_real_users(shared, name, users_per_cache):
    topology = f"random:users=10,caches=4,users_per_cache={users_per_cache}"
    with (shared / "traces/network-scores.csv").open() as file:
        (row,) = (row for row in csv.DictReader(file) if (row["name"], row["topology"]) == (name, topology))
    arguments = shared / f"traces/{name}.csv.gz", topology, int(row["capacity"]), "inelastic"
    hits = [
        replay_network(policy, *arguments, split="arrivals", checkpoints=1).hits
        for policy in ("lru", "s3-fifo")
    ]
    assert hits == [int(row["lru_hits"]), int(row["s3fifo_hits"])]
