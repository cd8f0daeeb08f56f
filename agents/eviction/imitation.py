"""A start for `CandidatePolicy`: imitating hindsight on the states that its own choices lead to.

An RL update learns from the one row that was dropped. The environment can tell the hindsight reward of every row,
so one decision teaches here as much as many do there.
"""

import math

import numpy as np
import torch

from agents.eviction.candidate_policy import UNUSED, CandidateScores
from cache_gym.envs.eviction import EvictionVectorEnv
from cache_gym.progress import Progress

_BATCH = 512
_MEMORY = 1 << 18  # decisions. Successive ones are alike, so a few from each of many episodes teach the most
_DRAWS_A_DECISION = 10  # of those remembered, on average
_WHILE_PLAYING = 0.7  # the share of the batches that come before the last episode is seen
_FIRST_RATE = 3e-3
_SHARPNESS = 30  # scores are logits, so they are fitted to this many times the rewards


class _Learner:
    """Remembers decisions with their rewards, and fits the scores to them at a rate that falls to 0."""

    def __init__(self, scores: CandidateScores, shape: tuple[int, ...], rng: np.random.Generator) -> None:
        self._scores = scores
        self._rng = rng
        self._seen = torch.zeros(shape, dtype=torch.float16)
        self._rewards = torch.zeros(shape[:2])
        self._remembered = 0
        self._optimiser = torch.optim.Adam(scores.parameters(), fused=True)
        self._batches = 1 + _DRAWS_A_DECISION * shape[0] // _BATCH
        self._done = 0

    def remember(self, observations: np.ndarray, rewards: np.ndarray) -> None:
        rows = slice(self._remembered, self._remembered + len(observations))
        self._seen[rows] = torch.from_numpy(observations)
        self._rewards[rows] = torch.from_numpy(rewards)
        self._remembered = rows.stop

    def learn_up_to(self, share: float) -> None:
        """Take batches until this share of all is done."""
        while self._done < share * self._batches:
            drawn = torch.from_numpy(self._rng.integers(self._remembered, size=_BATCH))
            self._optimiser.param_groups[0]["lr"] = _FIRST_RATE * (1 - self._done / self._batches)
            self._optimiser.zero_grad()
            _loss(self._scores(self._seen[drawn].float()), self._rewards[drawn]).backward()
            self._optimiser.step()
            self._done += 1


def imitate(
    scores: CandidateScores,
    envs: EvictionVectorEnv,
    decisions: int,
    seed: int,
    progress: Progress | None = None,
) -> None:
    """Play about this many decisions, and train `scores` on an even sample of them."""
    rng = np.random.default_rng([seed, 0x1417])
    observations, _ = envs.reset(seed=int(rng.integers(2**32)))
    rounds = max(1, decisions // envs.num_envs)
    remembered = range(0, rounds, math.ceil(rounds * envs.num_envs / _MEMORY))
    learner = _Learner(scores, (len(remembered) * envs.num_envs, *observations.shape[1:]), rng)
    for done in range(rounds):
        if done in remembered:
            learner.remember(observations, envs.hindsight_rewards())
            learner.learn_up_to(_WHILE_PLAYING * (done + 1) / rounds)
            if progress is not None:
                progress(done, rounds)
        with torch.no_grad():
            # Choosing an unused row declines, which is good enough here, and saves masking them.
            actions = scores.layers(torch.from_numpy(observations)).numpy()[..., 0].argmax(axis=1)
        observations = envs.step(actions)[0]
    learner.learn_up_to(1)


def _loss(scores: torch.Tensor, rewards: torch.Tensor) -> torch.Tensor:
    """The squared error over the rows in use. Only differences within a decision count, so its mean is taken off."""
    used = scores > UNUSED
    errors = (scores - _SHARPNESS * rewards) * used
    means = errors.sum(dim=1, keepdim=True) / used.sum(dim=1, keepdim=True)
    return ((errors - means) * used).square().mean()
