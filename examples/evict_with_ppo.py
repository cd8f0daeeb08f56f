"""Train PPO on CacheEviction-v0, then compare it with the baselines on traffic that it has not seen."""

import tempfile
from pathlib import Path

from stable_baselines3 import PPO

from agents import CandidatePolicy, EvictionVecEnv, save_model
from cache_gym import compare

TRAFFIC = "shot-noise:n_files=2000,length=20000"

# The hindsight reward judges one choice, hence gamma=0. Seeds from 100 on give other requests than the test's.
envs = EvictionVecEnv(32, trace=TRAFFIC, capacity=["1%", "10%"], candidates=16, reward="hindsight")
model = PPO(
    CandidatePolicy, envs, gamma=0, n_steps=64, batch_size=256, n_epochs=2, learning_rate=3e-3, seed=100
)
model.learn(30_000)

with tempfile.TemporaryDirectory() as folder:
    path = Path(folder) / "agent.zip"
    save_model(model, path)
    policies = {"ppo": f"model:path={path}", "lru": "lru", "s3-fifo": "s3-fifo"}
    for runs in compare(policies, TRAFFIC, capacity=50, seeds=3):
        print(f"{runs.policy}: {runs.row()['hit_ratio']:.3f}")
