"""Train one PPO policy for all the caches of a network, through PettingZoo's interface. It needs that extra."""

import copy

import gymnasium as gym
import numpy as np
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv

from agents import PerFilePolicy, SavedModel
from cache_gym import compare
from cache_gym.envs.bipartite.parallel import parallel_env

TRAFFIC = "zipf:n_files=500,length=5000"
NETWORK = {
    "topology": "complete:users=3,caches=3",
    "capacity": 10,
    "split": "arrivals",
    "reward": "inelastic",
}


class CachesAsCopies(DummyVecEnv):
    """Shows SB3 each agent as one copy of an environment, so that all share a policy and learn together."""

    def __init__(self, game):
        self.game = game
        spaces = gym.Env()
        spaces.observation_space = game.observation_space("cache_0")
        spaces.action_space = game.action_space("cache_0")
        super().__init__([lambda: copy.copy(spaces)] * game.max_num_agents)

    def reset(self):
        lists, _ = self.game.reset(seed=self._seeds[0])
        self._reset_seeds()
        return np.stack(list(lists.values()))

    def step_wait(self):
        lists, rewards, _, truncated, infos = self.game.step(
            dict(zip(self.game.agents, self.actions, strict=True))
        )
        observations = np.stack(list(lists.values())) if self.game.agents else self.reset()
        return (
            observations,
            np.array(list(rewards.values())),
            np.array(list(truncated.values())),
            list(infos.values()),
        )


# Each cache's hindsight reward judges its own choice, hence gamma=0. The seed gives other requests than the test's.
caches = CachesAsCopies(parallel_env(TRAFFIC, **NETWORK, shortlist=8, prefetch_cost=1, hindsight=True))
model = PPO(
    PerFilePolicy, caches, gamma=0, learning_rate=3e-3, n_steps=512, n_epochs=4, batch_size=256, seed=100
)
model.learn(30_000)

policies = {"ppo": SavedModel(model), "s3-fifo": "s3-fifo", "hashed": "hashed"}
for runs in compare(policies, TRAFFIC, **NETWORK, seeds=3, prefetch_cost=1, checkpoints=1):
    print(f"{runs.policy}: net hit ratio {runs.row()['net_hit_ratio']:.3f}")
