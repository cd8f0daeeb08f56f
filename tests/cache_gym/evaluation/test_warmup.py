"""`warmup`, and the warnings about scores that would mislead."""

import json
import warnings

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO

import cache_gym
from agents import CandidatePolicy, save_model
from baselines.forecasters import score_forecaster
from cache_gym import Trace, compare, load_results, load_trace, replay, replay_network, sweep
from cache_gym.traces.marks import signature, trained_length

TRACE = load_trace("drift:n_files=40,lifetime=100,length=400")


class Learner:
    """Holds the top files of its prefix, and notes what it is told."""

    training_share = 0.25

    def fit(self, prefix):
        self.prefix = prefix

    def reset(self, problem, seed):
        self.horizon = problem.horizon
        self.held = np.isin(np.arange(problem.n_files), self.prefix[-problem.capacity :])
        self.first = None

    def act(self):
        return self.held

    def observe(self, requests):
        self.first = requests[0] if self.first is None else self.first

    def report(self):
        return {"prefix": len(self.prefix), "horizon": self.horizon, "first": int(self.first)}


@pytest.mark.parametrize(
    ("warmup", "start", "scored"), [(0, 100, 300), (30, 70, 300), (100, 0, 300), ("50%", 0, 200)]
)
def test_scoring_starts_after_the_larger_of_train_and_warmup(warmup, start, scored):
    result = replay(Learner(), TRACE, 4, warmup=warmup)
    assert result.details == {"prefix": 100, "horizon": 400 - start, "first": TRACE.requests[start]}
    assert (result.requests, result.trained_on, result.warmup) == (scored, 100, 400 - start - scored)


def test_a_warm_cache_in_bytes_counts_only_the_scored_bytes():
    trace = Trace(TRACE.requests, 40, sizes=1 + np.arange(40))
    whole, warm = (replay("lru", trace, "100B", warmup=warmup).curve for warmup in (0, 150))
    for name in ("hits", "hit_bytes", "requested_bytes", "origin_bytes"):
        assert getattr(warm, name)[-1] == getattr(whole, name)[-1] - getattr(whole, name)[149]


@pytest.mark.parametrize("policy", ["lru", "ftpl", "oga", "hashed", "learned-network"])
@pytest.mark.parametrize(
    ("split", "reward"), [("turns", "elastic"), ("turns", "inelastic"), ("arrivals", "inelastic")]
)
def test_a_warm_network_scores_the_same_stretch(policy, split, reward):
    setting = {"split": split, "reward": reward, "requests_per_step": 3, "checkpoints": 1}
    width = 2 if split == "turns" else 1
    whole, warm = (
        replay_network(policy, TRACE, [[0, 1], [1]], 4, warmup=warmup, **setting) for warmup in (0, 100)
    )
    for same_start in compare([policy], TRACE, 4, 1, topology=[[0, 1], [1]], length=100, **setting):
        assert same_start.results[0].requests == warm.warmup == 100 * width
    assert warm.requests == 400 - 100 * width
    assert warm.hits == pytest.approx(warm.hits_by_cache.sum()) == pytest.approx(warm.hits_by_user.sum())
    assert warm.bound is None
    if policy in ("lru", "hashed"):  # whose first steps do not depend on the horizon
        start = same_start.results[0]
        assert (warm.hits, warm.fetches) == (whole.hits - start.hits, whole.fetches - start.fetches)


def test_a_forecaster_is_not_scored_on_the_warmup_that_it_was_fitted_on():
    alone = score_forecaster("markov", TRACE, train=200, warmup=200)["accuracy"]
    result = replay("oftpl:forecaster=markov", TRACE, 4, train=200, warmup=200)
    assert result.details["accuracy"] == pytest.approx(alone)
    assert result.details["forecast"].requests.tolist() == list(range(1, 201))


@pytest.mark.parametrize("warmup", [400, "100%", -1, "much"])
def test_a_bad_warmup_is_refused_by_name(warmup):
    with pytest.raises(ValueError, match="warmup"):
        replay("lru", TRACE, 4, warmup=warmup)


def test_the_flag_and_the_study_key_give_the_same_hits(cli, tmp_path):
    spec = "drift:n_files=40,length=400"
    hits = replay("lru", spec, 4, train="70%", warmup="50%").hits
    (row,) = json.loads(
        cli(
            "compare", spec, "-c", 4, "-p", "lru", "--seeds", 1, "--train", "70%", "--warmup", "50%", "--json"
        ).out
    )
    study = {
        "traces": [spec],
        "policies": ["lru"],
        "capacities": [4],
        "seeds": [0],
        "train": "70%",
        "warmup": "50%",
    }
    sweep(study, tmp_path / "out", jobs=1, report=False)
    stored = load_results(tmp_path / "out")
    assert (row["hits"], row["warmup"]) == stored.table.select("hits", "warmup").row(0) == (hits, 200)
    assert stored.results[0].warmup == 200


def warnings_of(*arguments, **named):
    with warnings.catch_warnings(record=True, action="always") as caught:
        compare(*arguments, seeds=1, **named)
    return " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("network", [{}, {"topology": [[0]], "split": "arrivals"}])
def test_compare_warns_of_a_cache_that_does_not_fill(network):
    trace = load_trace("zipf:n_files=2000,length=3000")
    assert "never fills" in (cold := warnings_of(["lru"], trace, 600, train="70%", **network))
    assert "warmup" in cold
    assert "still filling" in warnings_of(["lru"], trace, 350, train="70%", **network)
    assert warnings_of(["lru"], trace, 600, train="70%", warmup="70%", **network) == ""
    assert warnings_of(["lru"], trace, 50, train="70%", **network) == ""
    assert "lower the capacity" in warnings_of(["lru"], trace, 1500, **network)


def test_compare_warns_of_a_model_that_is_scored_on_its_training_requests(cli, tmp_path):
    path = tmp_path / "agent.zip"
    save_model(PPO(CandidatePolicy, gym.make("CacheEviction-v0")), path, trained_on=[TRACE[:280]])
    policies = [f"model:path={path}"]
    assert "not held out. Set that part aside with train=280" in warnings_of(policies, TRACE, 4)
    assert "not held out" in warnings_of(policies, TRACE, 4, train=279)
    assert warnings_of(policies, TRACE, 4, train="70%") == ""
    assert warnings_of(policies, TRACE[280:], 4) == ""
    (tmp_path / "log.txt").write_text("\n".join(map(str, TRACE.requests)))
    assert (
        "not held out"
        in cli("compare", "log.txt", "-c", 4, "-p", *policies, "--seeds", 1, "--out", "out").err
    )
    assert "not held out" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


def test_a_released_mark_counts_as_the_trainers_share():
    requests = load_trace("zipf:length=5000").requests
    assert trained_length([signature(requests)], requests) == 3500
    assert trained_length([signature(requests[1:])], requests) == 0


def test_compare_says_that_an_llm_traces_hits_are_block_hits(tmp_path):
    path = tmp_path / "prompts.jsonl"
    path.write_text("".join(json.dumps({"hash_ids": [0, 1 + i % 9, 20 + i]}) + "\n" for i in range(30)))
    assert "block hits" in warnings_of(["lru"], path, 4)
    assert "block hits" in warnings_of(["lru"], path, 4, reader={"limit": 50})


def test_an_eviction_episodes_return_is_its_hits():
    for capacity, hits in (("50%", 3531), ("100%", None)):
        env = gym.make("CacheEviction-v0", trace="zipf:n_files=1000,length=5000", capacity=capacity)
        env.reset(seed=0)
        total, over = 0, False
        while not over:
            _, reward, _, over, info = env.step(1)
            total += reward
        assert total == info["hits"] == (hits or total) > 0


@pytest.mark.parametrize(
    "name", ["CacheEnv", "EvictionEnv", "DiscountEnv", "BipartiteCacheEnv", "ShortlistEnv"]
)
@pytest.mark.parametrize("config", [{}, {"capacity": 5}])
def test_a_config_in_place_of_the_first_argument_is_told_to_be_unpacked(name, config):
    with pytest.raises(ValueError, match=r"\*\*config"):
        getattr(cache_gym, name)(config)


def test_web07_at_half_its_files_is_ranked_only_when_warm(shared):
    trace = load_trace(shared / "traces/web07.trace.xz")
    assert "warmup" in warnings_of(["lru"], trace, "50%", train="70%")
    warm = compare(["lru", "arc", "s3-fifo"], trace, "50%", 1, train="70%", warmup="70%")
    assert [round(runs.results[0].hit_ratio, 3) for runs in warm] == [0.777, 0.794, 0.785]
