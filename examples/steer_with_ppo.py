"""Train PPO to steer FTPL's discount, and compare it with fixed discounts on traffic that it has not seen.

The traffic switches between wanting a long and a short memory. As `agent=`, the model keeps FTPL's regret guarantee.
"""

import gymnasium as gym
from stable_baselines3 import PPO

from agents import LearnedFTPL
from cache_gym import compare

TRAFFIC = "regimes:period=10000,length=40000"

# Rewards are about 0.01, which would drown in the critic's own error.
env = gym.wrappers.TransformReward(gym.make("CacheDiscount-v0", trace=TRAFFIC, capacity=50), lambda r: 10 * r)
model = PPO("MlpPolicy", env, gamma=0.9, learning_rate=1e-3, n_steps=1024, batch_size=256, seed=0)
model.learn(20_000)

policies = {"ppo, guarded": LearnedFTPL(agent=model), "learned-ftpl:prior=none": "learned-ftpl:prior=none"}
policies |= {f"half-life {life}C": f"ftpl:half_life={life}C,noise=0" for life in (1, 10, 100, 1000)}
print(f"{'policy':25}{'hit ratio':>10}")
for runs in compare(policies, TRAFFIC, 50, seeds=[101, 102, 103], prefetch=False):
    print(f"{runs.policy:25}{runs.row()['hit_ratio']:10.3f}")
