"""Train sb3-contrib's MaskablePPO on CacheEviction-v0: pip install sb3-contrib

A cache of fewer files than there are candidates leaves rows unused, and `action_masks()` keeps the agent off them.
"""

import functools

import gymnasium as gym
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from torch import nn

from agents import CandidateScores, EvictionVecEnv
from baselines import as_policy
from cache_gym import compare

TRAFFIC = "zipf:n_files=200,length=4000"


class MaskableCandidates(MaskableActorCriticPolicy):
    """The extractor's scores are the logits, with no layer after them to mix the candidates."""

    def __init__(self, *spaces_and_schedule):
        super().__init__(
            *spaces_and_schedule,
            net_arch=[],
            features_extractor_class=CandidateScores,
            share_features_extractor=False,
        )
        self.action_net = nn.Identity()
        # The critic would read the unused rows' very low scores. With one-step rewards it can be left out.
        nn.init.zeros_(self.value_net.weight).requires_grad_(False)


envs = EvictionVecEnv(32, trace=TRAFFIC, capacity=[8, 30], candidates=16, reward="hindsight")
model = MaskablePPO(
    MaskableCandidates, envs, gamma=0, n_steps=64, batch_size=256, n_epochs=2, learning_rate=3e-3, seed=100
)
model.learn(20_000)

agent = as_policy(model, functools.partial(gym.make, "CacheEviction-v0", candidates=16))
for runs in compare({"maskable-ppo": agent, "lru": "lru", "arc": "arc"}, TRAFFIC, capacity=10, seeds=2):
    print(f"{runs.policy}: {runs.row()['hit_ratio']:.3f}")
