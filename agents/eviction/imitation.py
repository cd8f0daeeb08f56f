"""A start for `CandidatePolicy`: imitating hindsight on the states that its own choices lead to.

An RL update learns from the one row that was dropped. The environment can tell the hindsight reward of every row,
so one decision teaches here as much as many do there.
"""

import numpy as np
import torch

from agents.eviction.candidate_policy import UNUSED, CandidateScores
from cache_gym.envs.eviction import EvictionVectorEnv
from cache_gym.progress import Progress

_BATCH = 256
_MEMORY = 1 << 16  # decisions. Successive ones are alike, so batches are drawn from many
_FIRST_RATE = 3e-3
_SHARPNESS = 30  # scores are logits, so they are fitted to this many times the rewards


def imitate(
    scores: CandidateScores,
    envs: EvictionVectorEnv,
    decisions: int,
    seed: int,
    progress: Progress | None = None,
) -> None:
    """Train `scores` on about this many decisions."""
    rng = np.random.default_rng([seed, 0x1417])
    observations, _ = envs.reset(seed=int(rng.integers(2**32)))
    size = min(_MEMORY, decisions + _BATCH) // envs.num_envs + 1
    seen = np.zeros((size, *observations.shape), np.float32)
    rewards = np.zeros((size, *observations.shape[:2]), np.float32)
    optimiser = torch.optim.Adam(scores.parameters(), fused=True)
    rounds = max(1, decisions // envs.num_envs)
    for done in range(rounds):
        seen[done % size] = observations
        rewards[done % size] = envs.hindsight_rewards()
        with torch.no_grad():
            actions = scores(torch.from_numpy(observations)).argmax(dim=1).numpy()
        observations = envs.step(actions)[0]
        if (done + 1) * envs.num_envs // _BATCH > done * envs.num_envs // _BATCH:
            drawn = rng.integers(min(done + 1, size), size=_BATCH), rng.integers(envs.num_envs, size=_BATCH)
            optimiser.param_groups[0]["lr"] = _FIRST_RATE * (1 - done / rounds)
            optimiser.zero_grad()
            _loss(scores(torch.from_numpy(seen[drawn])), torch.from_numpy(rewards[drawn])).backward()
            optimiser.step()
            if progress is not None:
                progress(done, rounds)


def _loss(scores: torch.Tensor, rewards: torch.Tensor) -> torch.Tensor:
    """The squared error over the rows in use. Only differences within a decision count, so its mean is taken off."""
    used = scores > UNUSED
    errors = (scores - _SHARPNESS * rewards) * used
    means = errors.sum(dim=1, keepdim=True) / used.sum(dim=1, keepdim=True)
    return ((errors - means) * used).square().mean()
