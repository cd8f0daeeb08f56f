import json

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.env_util import make_vec_env

from agents import CandidatePolicy, EvictionVecEnv, SavedModel, save_model
from cache_gym import load_suite, load_trace, replay
from cache_gym.envs.eviction.env import EvictionEnv
from cache_gym.errors import CacheGymError

TRACE = load_trace("shot-noise:n_files=500,length=3000")


def random_model(candidates=16, algorithm=PPO, **network):
    env = EvictionEnv(TRACE, 20, candidates=candidates)
    return algorithm(CandidatePolicy, env, seed=3, policy_kwargs={"ortho_init": False} | network)


def stepped_hits(model, trace, capacity, seed):
    env = EvictionEnv(trace, capacity, candidates=model.action_space.n)
    (observation, info), truncated = env.reset(seed=seed), False
    while not truncated:
        observation, _, _, truncated, info = env.step(model.predict(observation, deterministic=True)[0])
    return info["hits"]


@pytest.mark.parametrize(
    ("candidates", "capacity", "network"),
    [
        (16, 50, {}),
        (32, 5, {"net_arch": [7, 9, 3]}),
        (40, 60, {"activation_fn": torch.nn.Tanh}),
        (8, 30, {"activation_fn": torch.nn.GELU}),
    ],
)
def test_replay_equals_stepping_at_another_capacity_and_catalogue(candidates, capacity, network, tmp_path):
    model = random_model(candidates, **network)
    save_model(model, tmp_path / "agent.zip")
    other = load_trace("zipf:n_files=900,length=3000")
    replayed = replay(f"model:path={tmp_path / 'agent.zip'}", other, capacity, seed=4)
    assert replayed.hits == pytest.approx(stepped_hits(model, other, capacity, 4), abs=0.002 * len(other))
    assert replayed.prefetches == 0


def test_scores_follow_the_rows_and_an_unused_row_is_never_chosen():
    policy = random_model().policy
    observation, _ = EvictionEnv(TRACE, 5, candidates=16).reset(seed=0)
    order = [3, 5, 0, 1, 4, 2]
    with torch.no_grad():
        scores, shuffled = (policy.scores(torch.tensor(rows)) for rows in (observation, observation[order]))
    assert shuffled.tolist() == pytest.approx(scores[order].tolist(), abs=1e-6)
    assert set(policy.predict(np.stack([observation] * 500))[0]) == set(range(6))


def test_a2c_trains_it_and_a_wrong_pairing_says_what_to_use():
    model = random_model(algorithm=A2C)
    before = model.policy.scores.layers[0].weight.clone()
    assert not torch.equal(model.learn(20).policy.scores.layers[0].weight, before)
    with pytest.raises(CacheGymError, match="evict_with_dqn"):
        random_model(algorithm=DQN)
    with pytest.raises(CacheGymError, match="PerFilePolicy"):
        PPO(CandidatePolicy, gym.make("Cache-v0"))


def test_weights_that_are_not_finite_are_refused():
    policy = random_model().policy
    policy.scores.layers[0].weight.data[0, 0] = np.nan
    with pytest.raises(CacheGymError, match="NaN"):
        replay(SavedModel(policy), TRACE, 20)


def test_the_vec_env_equals_sb3s_own():
    arguments = {"trace": TRACE, "capacity": [5, 20], "episode_length": 80, "candidates": 8}
    ours, theirs = EvictionVecEnv(3, **arguments), make_vec_env(EvictionEnv, 3, env_kwargs=arguments)
    ours.seed(7)
    theirs.seed(7)
    assert np.array_equal(ours.reset(), theirs.reset())
    endings = 0
    for actions in np.random.default_rng(0).integers(8, size=(150, 3)):
        (*arrays, infos), (*expected, expected_infos) = ours.step(actions), theirs.step(actions)
        assert all(map(np.array_equal, arrays, expected))
        for info, expected_info in zip(infos, expected_infos, strict=True):
            for own in (info, expected_info):
                own.get("episode", {}).pop("t", None)
            np.testing.assert_equal(info, expected_info)
        assert ours.env_method("expert_action") == theirs.env_method("expert_action")
        endings += arrays[2].sum()
    assert endings > 3


def test_training_beats_the_heuristics_on_requests_that_it_has_not_seen(cli, tmp_path):
    load_trace("shot-noise:n_files=3000,length=20000").save(tmp_path / "log.parquet")
    rows = json.loads(cli("train", "eviction", "log.parquet", "-c", 60, "--steps", 60_000, "--json").out)
    ratios = {row["policy"]: row["hit_ratio"] for row in rows}
    assert {(row["trained_on"], row["requests"], row["seeds"]) for row in rows} == {(14_000, 6000, 5)}
    del ratios["learned-decay"]
    assert ratios.pop("belady") > ratios.pop("model:path=eviction-agent.zip") > max(ratios.values())
    assert set(ratios) == {"untrained", "lru", "arc", "s3-fifo"}


def test_a_seed_gives_one_model(cli):
    def weights(seed):
        cli("train", "eviction", "--steps", 1000, "--seed", seed, "--no-test")
        return PPO.load("eviction-agent.zip").policy.parameters_to_vector()

    assert np.array_equal(weights(1), weights(1))
    assert not np.array_equal(weights(1), weights(2))


def test_the_suite_trains_on_one_split_and_tests_on_the_other(cli, shared, monkeypatch):
    cases = load_suite(folder=shared / "traces")
    small = {"train": "multi2", "test": "gli"}
    monkeypatch.setattr(
        "agents.eviction.train.load_suite",
        lambda split: [case for case in cases if case.name == small[split]],
    )
    printed = cli("train", "eviction", "--suite", "--steps", 1000).out
    assert [line.split()[0] for line in printed.splitlines()[-3:]] == ["gli", "gli", "mean"]
    assert "multi2" not in printed
    assert "takes no trace" in cli("train", "eviction", "zipf", "--suite").err


def test_training_with_a_capacity_in_bytes_learns_to_use_sizes(cli, tmp_path):
    trace = load_trace("shot-noise:n_files=3000,length=20000,size=1000,size_spread=1.5")
    trace.save(tmp_path / "log.parquet")
    rows = json.loads(cli("train", "eviction", "log.parquet", "-c", "2%B", "--steps", 60_000, "--json").out)
    assert rows[0]["hit_ratio"] > 1.05 * next(row["hit_ratio"] for row in rows if row["policy"] == "s3-fifo")
    model, part = PPO.load("eviction-agent.zip"), trace[:3000]
    assert replay(SavedModel(model), part, "1%B", 4).hits == pytest.approx(
        stepped_hits(model, part, "1%B", 4), abs=6
    )
    assert replay(SavedModel(model), trace, 60).hits > replay("lru", trace, 60).hits
