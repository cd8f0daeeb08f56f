"""A start for an agent: imitating hindsight on the states that its own choices lead to.

An RL update learns from the one choice that was made. The environment can tell what hindsight says of every row,
so one decision teaches here as much as many do there.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch

from agents.eviction.courses import IMITATION_ROWS, Course
from agents.training.torch_state import restore, state_of
from cache_gym.progress import Progress

_BATCH = 512
_MEMORY = 1 << 18  # decisions. Successive ones are alike, so a few from each of many episodes teach the most
_WHILE_PLAYING = 0.7  # the share of the batches that come before the last episode is seen


class Imitation:
    """Plays about so many decisions, remembers an even sample of them, and fits `network` to that at a falling rate.

    :param resumed: the `state()` of an imitation to go on from.
    """

    def __init__(
        self,
        course: Course,
        network: torch.nn.Module,
        envs: Any,
        decisions: int,
        seed: int,
        resumed: Mapping[str, np.ndarray] | None = None,
    ) -> None:
        self._course = course
        self._network = network
        self._envs = envs
        self._optimiser = torch.optim.Adam(network.parameters(), fused=True)
        counts: list[int] = resumed["counts"].tolist() if resumed else [0, 0, 0]
        self.played, self._batches_done, self._remembered = counts
        self._rng = np.random.default_rng([seed, 0x1417, *([self.played] if resumed else [])])
        self._rounds = max(1, decisions // envs.num_envs)
        shape = envs.single_observation_space.shape[-2:]
        memory = _MEMORY * IMITATION_ROWS // max(shape[0], IMITATION_ROWS)
        self._stride = math.ceil(self._rounds * envs.num_envs / memory)
        self._to_play = range(self.played // envs.num_envs, self._rounds)
        to_remember = sum(round_ % self._stride == 0 for round_ in self._to_play)
        room = self._remembered + to_remember * envs.num_envs
        self._seen = torch.zeros((room, *shape), dtype=torch.float16)
        self._targets = torch.zeros((room, shape[0]))
        self._batches = 1 + course.draws_a_decision * room // _BATCH
        if resumed:
            restore("imitation", network, self._optimiser, resumed)
            self._seen[: self._remembered] = torch.from_numpy(resumed["seen"])
            self._targets[: self._remembered] = torch.from_numpy(resumed["rewards"])

    def state(self) -> dict[str, np.ndarray]:
        """All that is needed to go on, the remembered decisions included."""
        return state_of("imitation", self._network, self._optimiser) | {
            "counts": np.array([self.played, self._batches_done, self._remembered]),
            "seen": self._seen[: self._remembered].numpy(),
            "rewards": self._targets[: self._remembered].numpy(),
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
            rows = torch.from_numpy(observations)
            is_remembered = round_ % self._stride == 0
            if is_remembered:
                self._remember(*self._course.examples(envs, rows))
                self._learn_up_to(_WHILE_PLAYING * (round_ + 1) / self._rounds)
            with torch.no_grad():
                actions = self._course.choose(self._network, rows).numpy()
            observations, rewards = envs.step(actions)[:2]
            if is_remembered and note is not None:
                note(self.played, float(rewards.mean()))
            if is_remembered and progress is not None:
                progress(round_ + 1, self._rounds)

    def finish(self, progress: Progress | None = None) -> None:
        """Take the last batches."""
        for percent in range(math.floor(100 * _WHILE_PLAYING), 101):
            self._learn_up_to(percent / 100)
            if progress is not None:
                progress(percent / 100 - _WHILE_PLAYING, 1 - _WHILE_PLAYING)

    def _remember(self, rows: torch.Tensor, targets: torch.Tensor) -> None:
        places = slice(self._remembered, self._remembered + len(rows))
        self._seen[places] = rows
        self._targets[places] = targets
        self._remembered = places.stop

    def _learn_up_to(self, share: float) -> None:
        """Take batches until this share of all is done."""
        while self._remembered and self._batches_done < share * self._batches:
            drawn = torch.from_numpy(self._rng.integers(self._remembered, size=_BATCH))
            share_left = 1 - self._batches_done / self._batches
            self._optimiser.param_groups[0]["lr"] = self._course.first_rate * share_left
            self._optimiser.zero_grad()
            self._course.loss(self._network, self._seen[drawn].float(), self._targets[drawn]).backward()
            self._optimiser.step()
            self._batches_done += 1
