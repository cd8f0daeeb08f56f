"""A start for `CandidatePolicy`: imitating hindsight on the states that its own choices lead to.

An RL update learns from the one row that was dropped. The environment can tell the hindsight reward of every row,
so one decision teaches here as much as many do there.
"""

import math
from collections.abc import Callable, Mapping

import numpy as np
import torch

from agents.eviction.candidate_policy import UNUSED, CandidateScores
from agents.torch_state import restore, state_of
from cache_gym.envs.eviction import EvictionVectorEnv
from cache_gym.progress import Progress

_BATCH = 512
_MEMORY = 1 << 18  # decisions. Successive ones are alike, so a few from each of many episodes teach the most
_DRAWS_A_DECISION = 10  # of those remembered, on average
_WHILE_PLAYING = 0.7  # the share of the batches that come before the last episode is seen
_FIRST_RATE = 3e-3
_SHARPNESS = 30  # scores are logits, so they are fitted to this many times the rewards


class Imitation:
    """Plays about so many decisions, remembers an even sample of them, and fits `scores` to that at a falling rate.

    :param resumed: the `state()` of an imitation to go on from.
    """

    def __init__(
        self,
        scores: CandidateScores,
        envs: EvictionVectorEnv,
        decisions: int,
        seed: int,
        resumed: Mapping[str, np.ndarray] | None = None,
    ) -> None:
        self._scores = scores
        self._envs = envs
        self._optimiser = torch.optim.Adam(scores.parameters(), fused=True)
        counts: list[int] = resumed["counts"].tolist() if resumed else [0, 0, 0]
        self.played, self._batches_done, self._remembered = counts
        self._rng = np.random.default_rng([seed, 0x1417, *([self.played] if resumed else [])])
        self._rounds = max(1, decisions // envs.num_envs)
        self._stride = math.ceil(self._rounds * envs.num_envs / _MEMORY)
        self._to_play = range(self.played // envs.num_envs, self._rounds)
        to_remember = sum(round_ % self._stride == 0 for round_ in self._to_play)
        room = self._remembered + to_remember * envs.num_envs
        shape = envs.single_observation_space.shape or ()
        self._seen = torch.zeros((room, *shape), dtype=torch.float16)
        self._rewards = torch.zeros((room, shape[0]))
        self._batches = 1 + _DRAWS_A_DECISION * room // _BATCH
        if resumed:
            restore("imitation", scores, self._optimiser, resumed)
            self._seen[: self._remembered] = torch.from_numpy(resumed["seen"])
            self._rewards[: self._remembered] = torch.from_numpy(resumed["rewards"])

    def state(self) -> dict[str, np.ndarray]:
        """All that is needed to go on, the remembered decisions included."""
        return state_of("imitation", self._scores, self._optimiser) | {
            "counts": np.array([self.played, self._batches_done, self._remembered]),
            "seen": self._seen[: self._remembered].numpy(),
            "rewards": self._rewards[: self._remembered].numpy(),
        }

    def play(
        self, progress: Progress | None = None, note: Callable[[int, float], None] | None = None
    ) -> None:
        """Play the decisions, and take most of the batches meanwhile.

        :param note: told the decisions played, and the mean hindsight reward of the latest choices.
        """
        envs = self._envs
        observations, _ = envs.reset(seed=int(self._rng.integers(2**32)))
        for round_ in self._to_play:
            self.played = (round_ + 1) * envs.num_envs
            if round_ % self._stride == 0:
                rewards = envs.hindsight_rewards()
                earned = rewards[np.arange(envs.num_envs), self._choose(observations)]
                self._remember(observations, rewards)
                self._learn_up_to(_WHILE_PLAYING * (round_ + 1) / self._rounds)
                if note is not None:
                    note(self.played, float(earned.mean()))
                if progress is not None:
                    progress(round_ + 1, self._rounds)
            observations = envs.step(self._choose(observations))[0]

    def finish(self, progress: Progress | None = None) -> None:
        """Take the last batches."""
        for percent in range(math.floor(100 * _WHILE_PLAYING), 101):
            self._learn_up_to(percent / 100)
            if progress is not None:
                progress(percent / 100 - _WHILE_PLAYING, 1 - _WHILE_PLAYING)

    def _choose(self, observations: np.ndarray) -> np.ndarray:
        # Choosing an unused row declines, which is good enough here, and saves masking them.
        with torch.no_grad():
            return self._scores.layers(torch.from_numpy(observations)).numpy()[..., 0].argmax(axis=1)

    def _remember(self, observations: np.ndarray, rewards: np.ndarray) -> None:
        rows = slice(self._remembered, self._remembered + len(observations))
        self._seen[rows] = torch.from_numpy(observations)
        self._rewards[rows] = torch.from_numpy(rewards)
        self._remembered = rows.stop

    def _learn_up_to(self, share: float) -> None:
        """Take batches until this share of all is done."""
        while self._remembered and self._batches_done < share * self._batches:
            drawn = torch.from_numpy(self._rng.integers(self._remembered, size=_BATCH))
            self._optimiser.param_groups[0]["lr"] = _FIRST_RATE * (1 - self._batches_done / self._batches)
            self._optimiser.zero_grad()
            _loss(self._scores(self._seen[drawn].float()), self._rewards[drawn]).backward()
            self._optimiser.step()
            self._batches_done += 1


def imitate(scores: CandidateScores, envs: EvictionVectorEnv, decisions: int, seed: int) -> None:
    """Play about this many decisions, and train `scores` on an even sample of them."""
    imitation = Imitation(scores, envs, decisions, seed)
    imitation.play()
    imitation.finish()


def _loss(scores: torch.Tensor, rewards: torch.Tensor) -> torch.Tensor:
    """The squared error over the rows in use. Only differences within a decision count, so its mean is taken off."""
    used = scores > UNUSED
    errors = (scores - _SHARPNESS * rewards) * used
    means = errors.sum(dim=1, keepdim=True) / used.sum(dim=1, keepdim=True)
    return ((errors - means) * used).square().mean()
