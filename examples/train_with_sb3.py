"""Train PPO on Cache-v0, then compare it with the baselines on a trace that it has not seen."""

import tempfile
from pathlib import Path

import gymnasium as gym
from stable_baselines3 import PPO

from agents import PerFilePolicy, save_model
from cache_gym import compare
from cache_gym.wrappers import PerFileFeatures

# Ten requests a step make the reward less noisy. An action affects only its own step, hence gamma=0.
env = PerFileFeatures(gym.make("Cache-v0", requests_per_step=10))
model = PPO(
    PerFilePolicy, env, gamma=0, n_steps=512, batch_size=128, n_epochs=3, learning_rate=2e-3, seed=100
)
model.learn(5000)

with tempfile.TemporaryDirectory() as folder:
    path = Path(folder) / "agent.zip"
    save_model(model, path)
    policies = {"ppo": f"model:path={path}", "lru": "lru", "lfu": "lfu"}
    for runs in compare(policies, "drift:n_files=300,length=2000", capacity=30, seeds=3):
        print(f"{runs.policy}: {runs.row()['hit_ratio']:.3f}")
