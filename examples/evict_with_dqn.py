"""Train DQN on CacheEviction-v0, with one network that gives each candidate its value."""

import functools

import gymnasium as gym
from stable_baselines3 import DQN
from stable_baselines3.dqn.policies import DQNPolicy
from torch import nn

from agents import CandidateScores, EvictionVecEnv
from baselines import as_policy
from cache_gym import compare

TRAFFIC = "shot-noise:n_files=2000,length=10000"


class CandidateValues(DQNPolicy):
    """The extractor's scores are the values. DQN's own last layer would mix the candidates, so it is taken out."""

    def make_q_net(self):
        network = super().make_q_net()
        network.q_net = nn.Identity()
        return network


def candidate_dqn(envs, seed):
    return DQN(
        CandidateValues,
        envs,
        policy_kwargs={"features_extractor_class": CandidateScores},
        gamma=0,
        learning_rate=2e-3,
        buffer_size=50_000,
        batch_size=256,
        train_freq=2,
        exploration_final_eps=0.3,
        seed=seed,
    )


if __name__ == "__main__":
    envs = EvictionVecEnv(32, trace=TRAFFIC, capacity=50, candidates=16, reward="hindsight")
    model = candidate_dqn(envs, seed=100).learn(20_000)

    agent = as_policy(model, functools.partial(gym.make, "CacheEviction-v0", candidates=16))
    for runs in compare({"dqn": agent, "lru": "lru", "s3-fifo": "s3-fifo"}, TRAFFIC, capacity=50, seeds=2):
        print(f"{runs.policy}: {runs.row()['hit_ratio']:.3f}")
