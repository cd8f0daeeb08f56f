import json
import zipfile

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import A2C, PPO, SAC
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv, VecNormalize

from agents import PerFilePolicy, SavedModel, save_model
from agents.training.held_out import HeldOut
from cache_gym import load_trace, replay
from cache_gym.wrappers import PerFileFeatures, ScaledCounts

TRACE = load_trace("zipf:n_files=12,length=60")
SHORT = {
    PPO: {"n_steps": 16, "batch_size": 16, "n_epochs": 1},
    A2C: {},
    SAC: {"learning_starts": 12, "buffer_size": 50},
}


@pytest.mark.parametrize(
    ("algorithm", "policy", "action", "wrap"),
    [
        (PPO, "MlpPolicy", "scores", gym.Wrapper),
        (A2C, "MlpPolicy", "binary", ScaledCounts),
        (SAC, "MlpPolicy", "fractional", gym.Wrapper),
        (PPO, PerFilePolicy, "scores", gym.Wrapper),
        (PPO, PerFilePolicy, "binary", PerFileFeatures),
        (A2C, PerFilePolicy, "fractional", lambda env: PerFileFeatures(env, half_lives=[2, 3])),
    ],
)
def test_a_saved_model_replays_as_it_plays_in_its_environment(algorithm, policy, action, wrap, tmp_path):
    env = wrap(gym.make("Cache-v0", trace=TRACE, capacity=3, action=action))
    model = algorithm(policy, env, seed=0, **SHORT[algorithm]).learn(16)
    model.save(tmp_path / "model")
    model = algorithm.load(tmp_path / "model")
    (observation, _), truncated = env.reset(), False
    while not truncated:
        observation, _, _, truncated, info = env.step(model.predict(observation, deterministic=True)[0])
    result = replay(f"model:path={tmp_path / 'model'}", TRACE, 3)
    assert (result.hits, result.fetches) == pytest.approx((info["hits"], info["fetches"]))


def test_ppo_trains_on_spawned_workers():
    envs = make_vec_env(
        "cache_gym:Cache-v0", 2, vec_env_cls=SubprocVecEnv, vec_env_kwargs={"start_method": "spawn"}
    )
    try:
        assert PPO(PerFilePolicy, envs, **SHORT[PPO]).learn(32).num_timesteps == 32
    finally:
        envs.close()


def test_a_briefly_trained_agent_beats_the_baselines_and_runs_on_a_larger_catalogue(cli):
    outcome = cli("train", "cache", "drift:n_files=30,length=800,lifetime=300", "--steps", 8000, "--json")
    ratios = {row["policy"]: row["hit_ratio"] for row in json.loads(outcome.out)}
    assert ratios["model:path=cache-agent.zip"] > max(ratios["lru"], ratios["lfu"])
    large = "zipf:n_files=10000,alpha=1.1,length=200"
    assert replay("model:path=cache-agent.zip", large, 10).hits > replay("lru", large, 10).hits


@pytest.mark.parametrize("source", [TRACE, "zipf:n_files=12,length=60,seed=3", "oscillator:length=60"])
def test_a_fixed_trace_is_tested_only_on_requests_after_those_trained_on(source):
    split = HeldOut(source)
    assert np.array_equal(split.training(7).requests, split.whole.requests[:42])
    assert split.test_arguments()["train"] == 42


def test_a_generator_is_tested_on_other_seeds_than_it_trains_on():
    split = HeldOut("zipf:length=50")
    tested = {
        load_trace("zipf:length=50", seed=seed).fingerprint() for seed in split.test_arguments()["seeds"]
    }
    assert not tested & {split.training(seed).fingerprint() for seed in range(10)}


def test_a_model_that_cannot_serve_says_why(tmp_path):
    model = PPO("MlpPolicy", gym.make("Cache-v0"))
    with pytest.raises(ValueError, match="PerFilePolicy"):
        replay(SavedModel(model), TRACE)
    with pytest.raises(ValueError, match="behind NormalizeObservation"):
        SavedModel(PPO("MlpPolicy", gym.wrappers.NormalizeObservation(gym.make("Cache-v0"))))
    save_model(model, tmp_path / "model.zip")
    (tmp_path / "cut.zip").write_bytes((tmp_path / "model.zip").read_bytes()[:999])
    with pytest.raises(ValueError, match="damaged"):
        SavedModel(tmp_path / "cut.zip")
    with zipfile.ZipFile(tmp_path / "new.zip", "w") as archive:
        archive.writestr("cache-gym.json", '{"format_version": 99, "cache_gym": "9.0"}')
    with pytest.raises(ValueError, match="newer"):
        SavedModel(tmp_path / "new.zip")


@pytest.mark.parametrize("algorithm", [PPO, SAC])
def test_a_model_trained_on_normalised_observations_is_refused(algorithm, tmp_path):
    model = algorithm("MlpPolicy", VecNormalize(make_vec_env("Cache-v0")), **SHORT[algorithm]).learn(16)
    model.save(tmp_path / "model.zip")
    for source in (model, tmp_path / "model.zip"):
        with pytest.raises(ValueError, match="VecNormalize"):
            SavedModel(source)
