"""Training on a network, and replaying what was trained."""

import json

import numpy as np
import pytest
from stable_baselines3 import PPO

from agents import PerFilePolicy, SavedModel
from agents.models.isolation import isolated
from agents.per_file import train_network
from cache_gym import BipartiteCacheEnv, CacheGymError, Trace, replay, replay_network
from cache_gym.wrappers import NeighbourFeatures, PerFileFeatures, ScaledCounts

NETWORK = {
    "traces": "drift:n_files=12,length=150",
    "split": "turns",
    "topology": [[0], [0, 1], [1]],
    "capacity": [2, 3],
    "reward": "inelastic",
    "checkpoints": 1,
}


def untrained(policy, env):
    with isolated():
        return PPO(policy, env, seed=0, device="cpu")


@pytest.mark.parametrize(
    ("policy", "wrap"),
    [
        (PerFilePolicy, NeighbourFeatures),
        (PerFilePolicy, PerFileFeatures),
        ("MlpPolicy", ScaledCounts),
        ("MlpPolicy", lambda env: env),
    ],
)
def test_a_model_replays_as_it_plays_in_the_environment(policy, wrap):
    env = wrap(BipartiteCacheEnv(**NETWORK))
    model, (observation, _), truncated = untrained(policy, env), env.reset(seed=0), False
    while not truncated:
        observation, _, _, truncated, info = env.step(model.predict(observation, deterministic=True)[0])
    result = replay_network(SavedModel(model), **NETWORK)
    assert (result.hits, result.fetches) == (info["hits"], info["fetches"])


def test_only_a_per_file_model_runs_on_other_networks_and_on_one_cache():
    env, trace = BipartiteCacheEnv(**NETWORK), "zipf:n_files=30,length=40"
    general = SavedModel(untrained(PerFilePolicy, NeighbourFeatures(env)))
    assert replay(general, trace, 9).hits == replay_network(general, trace, [[0]], 9).hits > 0
    with pytest.raises(CacheGymError, match="to run on any network"):
        replay_network(SavedModel(untrained("MlpPolicy", env)), trace, [[0]], 9)


def test_the_neighbour_feature_is_the_share_of_users_served_by_earlier_caches():
    env = NeighbourFeatures(BipartiteCacheEnv([Trace([0], 3)] * 3, [[0], [0, 1], [1]], 1))
    env.reset()
    features = env.step(np.array([[0, 1, 0], [0, 0, 1]]))[0]
    assert features in env.observation_space
    assert features[..., -1].tolist() == [[0, 0, 0], [0, 0.5, 0]]


@pytest.mark.parametrize("other", [Trace([0] * 100, 300), "zipf:n_files=300,length=100"])
def test_recorded_requests_are_either_trained_on_or_scored(tmp_path, monkeypatch, other):
    read, sample = [], train_network._sample
    monkeypatch.setattr(
        train_network, "_sample", lambda seen, *rest: read.append(seen) or sample(seen, *rest)
    )
    traces = [Trace([1] * 70 + [2] * 30, 300), other]
    runs = train_network.train_network(
        traces, tmp_path / "m.zip", steps=16, topology=[[0], [0]], requests_per_step=10
    )
    assert {tuple(requests[:, 0]) for requests in read} == {(1,) * 70}
    assert {(result.trained_on, result.requests) for one in runs for result in one.results} == {(140, 60)}


def test_a_model_trained_by_the_command_is_a_policy_for_compare(cli):
    network = [
        "drift:n_files=20,length=120",
        "--topology",
        "[[0],[0,1],[1]]",
        "--reward",
        "inelastic",
        "-r",
        "8",
        "--json",
    ]
    trained = cli("train", "network", *network, "--steps", 32, "--out", "net.zip")
    compared = cli("compare", *network, "-p", "model:path=net.zip")
    first, again = json.loads(trained.out)[0], json.loads(compared.out)[0]
    assert (first["policy"], first["seeds"], first["trained_on"]) == ("model:path=net.zip", 5, 0)
    assert first["hits"] == again["hits"] > 0
