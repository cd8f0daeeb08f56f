"""Imitate Belady's choices on CacheEviction-v0 in plain torch, and score the network through as_policy."""

import functools

import gymnasium as gym
import torch
from torch import nn

from baselines import as_policy
from cache_gym import compare

TRAFFIC = "shot-noise:n_files=2000,length=10000"

torch.manual_seed(0)
envs = gym.make_vec("CacheEviction-v0", 64, trace=TRAFFIC, capacity=50, candidates=16)
network = nn.Sequential(nn.Linear(len(envs.feature_names), 32), nn.ReLU(), nn.Linear(32, 1), nn.Flatten(-2))
optimiser = torch.optim.Adam(network.parameters(), lr=3e-3)

observations, _ = envs.reset(seed=100)
for _ in range(2000):
    scores = network(torch.from_numpy(observations))
    # Belady gives the label, but the network's own choice is played, so that it learns on the states it will meet.
    loss = nn.functional.cross_entropy(scores, torch.from_numpy(envs.expert_action()))
    optimiser.zero_grad()
    loss.backward()
    optimiser.step()
    observations, *_ = envs.step(scores.argmax(dim=1).numpy())


@torch.no_grad()
def act(observation):
    return int(network(torch.from_numpy(observation)).argmax())


agent = as_policy(act, functools.partial(gym.make, "CacheEviction-v0", candidates=16))
for runs in compare({"imitation": agent, "lru": "lru", "s3-fifo": "s3-fifo"}, TRAFFIC, capacity=50, seeds=2):
    print(f"{runs.policy}: {runs.row()['hit_ratio']:.3f}")
