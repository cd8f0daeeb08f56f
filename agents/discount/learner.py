"""PPO that learns in a single pass, from windows handed to it one at a time."""

import math
import os
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger

from agents.discount.prior import load_prior
from agents.models.archives import damaged
from agents.models.isolation import isolated
from cache_gym.envs.discount.env import steering_spaces

# What the prior's training and the online updates must agree on.
SHARED: dict[str, Any] = {
    "policy_kwargs": {"net_arch": [64, 64], "log_std_init": -1.2},
    "gamma": 0.97,
    "gae_lambda": 0.9,
    "device": "cpu",
}
# Rewards are about 0.01. Unscaled, they drown in the critic's own error, which then steers the actor.
REWARD_SCALE = 10.0
# With raw advantages and a large epsilon, a step is as small as its evidence, so the actor does not wander.
ADAM_EPSILON = 1e-2
# Exploring costs hits, so a trained agent starts by varying its half-life about 1.4 times. The entropy bonus
# widens that wherever it proves cheap, if the deviation moves much faster than the weights.
FIRST_DEVIATION = 0.06
DEVIATION_SPEED = 50
LOG_DEVIATIONS = (-3.5, -1.0)
# Outside the box all actions are alike, so only a cost brings back an actor that has strayed there.
OVERSHOOT_COST = 0.1
ONLINE: dict[str, Any] = {
    "n_steps": 64,
    "batch_size": 64,
    "n_epochs": 3,
    "learning_rate": 1e-3,
    "normalize_advantage": False,
    "ent_coef": 0.01,
    "target_kl": 0.03,
}


def weights_of(model: PPO) -> dict[str, np.ndarray]:
    """A copy of the networks' weights."""
    return {name: tensor.numpy().copy() for name, tensor in model.policy.state_dict().items()}


class Learner:
    """A controller for `SteeredFTPL`: SB3's PPO, updated after every 64 windows from those windows alone.

    :param prior: the file of weights to start from, or None to start cold.
    :param online: whether to explore and update. If not, it takes the network's mean action.
    """

    def __init__(self, prior: str | os.PathLike[str] | None, online: bool) -> None:
        self._prior = None if prior is None else load_prior(prior)
        self._online = online
        try:
            self.reset(0)
        except RuntimeError as error:
            raise damaged(prior, "its weights do not fit the learner's network", "discount") from error

    def reset(self, seed: int | None) -> None:
        """Go back to the prior."""
        self._rng = np.random.default_rng(None if seed is None else [seed, 0x1EA2])
        # The cache drives the learner, so PPO has no environment to step.
        self.model = model = PPO("MlpPolicy", None, _init_setup_model=False, **SHARED, **ONLINE)  # type: ignore[arg-type]
        model.observation_space, model.action_space = steering_spaces()
        model.n_envs = 1
        model.set_logger(Logger(None, []))
        with isolated(int(self._rng.integers(2**32))):
            model._setup_model()
        if self._prior is not None:
            model.policy.load_state_dict({name: torch.tensor(array) for name, array in self._prior.items()})
            model.policy.log_std.data[0].clamp_(max=math.log(FIRST_DEVIATION))
        else:
            torch.nn.init.zeros_(model.policy.value_net.weight)
        for group in model.policy.optimizer.param_groups:
            group["eps"] = ADAM_EPSILON
        self.updates = self._taken = 0

    def choose(self, observation: np.ndarray, reward: float) -> np.ndarray:
        """Learn from the last window, and act for the next."""
        buffer = self.model.rollout_buffer
        policy = self.model.policy
        if self._taken:
            overshoot = np.maximum(np.abs(buffer.actions[self._taken - 1]) - 1, 0).sum()
            buffer.rewards[self._taken - 1] = REWARD_SCALE * (reward - OVERSHOOT_COST * overshoot)
        if self._taken == buffer.buffer_size and not self._update(observation):
            return np.full(2, np.nan)
        with torch.no_grad():
            action = policy.action_net(
                policy.mlp_extractor.forward_actor(torch.from_numpy(observation))
            ).numpy()
            if self._online:
                action += policy.log_std.exp().numpy() * self._rng.standard_normal(2, np.float32)
                buffer.observations[self._taken] = observation
                buffer.actions[self._taken] = action
                self._taken += 1
        return action

    def _update(self, observation: np.ndarray) -> bool:
        """One PPO update on the buffered windows. Returns whether the network stayed finite."""
        buffer = self.model.rollout_buffer
        policy = self.model.policy
        seen = torch.from_numpy(buffer.observations[:, 0])
        taken = torch.from_numpy(buffer.actions[:, 0])
        spread = policy.log_std.data
        before = policy.log_std.data.clone()
        try:
            with isolated(int(self._rng.integers(2**32))):
                with torch.no_grad():
                    values, log_probs, _ = policy.evaluate_actions(seen, taken)
                    last = policy.predict_values(torch.from_numpy(observation[None]))
                buffer.values[:] = values.numpy()
                buffer.log_probs[:, 0] = log_probs.numpy()
                buffer.full = True
                buffer.compute_returns_and_advantage(last, np.zeros(1))
                self.model.train()
        except ValueError:  # torch refuses a distribution whose mean is NaN
            return False
        finally:
            policy.action_dist.distribution = None  # type: ignore[assignment]  # its graph cannot be copied
        spread.copy_((before + DEVIATION_SPEED * (spread - before)).clamp(*LOG_DEVIATIONS))
        buffer.reset()
        self.updates, self._taken = self.updates + 1, 0
        return True
