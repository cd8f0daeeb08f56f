"""Users who share caches: python examples/network.py"""

import gymnasium as gym

from baselines import as_agent
from cache_gym import load_trace, match_users, replay_network

# Ten users with one taste, and four caches that overlap heavily. A second copy of a file earns nothing.
network = {
    "traces": "zipf:n_files=100,length=15000",
    "split": "turns",
    "topology": "random:users=10,caches=4,users_per_cache=7",
    "capacity": 5,
    "reward": "inelastic",
}
for policy in ("lru", "ftpl", "lead-cache", "oga", "best-static"):
    result = replay_network(policy, **network, seed=0)
    print(f"{policy:12} hit ratio {result.hit_ratio:.3f}  regret {result.regret:6.0f}")

# The same game, step by step.
env = gym.make("BipartiteCache-v0", **network, action="binary", render_mode="ansi")
agent = as_agent("ftpl", env)
(observation, info), truncated = env.reset(seed=0), False
while not truncated:
    observation, reward, terminated, truncated, info = env.step(agent.predict(observation)[0])
print(f"\n{env.render()}regret of ftpl: {info['regret']:.0f}\n")

# Six users with three tastes. Choose who shares a cache from 200 requests each, and score the rest.
tastes = [load_trace("zipf:n_files=100,length=4000", seed=seed) for seed in range(3)]
users = [taste[start : start + 2000] for start in (0, 2000) for taste in tastes]
matched = match_users(users, users_per_cache=2, capacity=5, prefix=200)
for topology in (matched, "random:users_per_cache=2"):
    result = replay_network("lfu", users, topology, capacity=5, train=200)
    print(f"{list(result.topology)}  hit ratio {result.hit_ratio:.3f}")
