"""What the native vector environments share: seeding each copy, and resetting it when its episode ends."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from cache_gym import checks
from cache_gym.errors import CacheGymError, unknown

Infos = dict[str, Any]


class Copies(VectorEnv, ABC):
    """`num_envs` copies of `single`, equal result for result to Gymnasium's `SyncVectorEnv` of them."""

    def __init__(self, single: gym.Env, num_envs: int, autoreset_mode: AutoresetMode | str) -> None:
        self.num_envs = checks.whole_number("num_envs", num_envs)
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            raise unknown("autoreset_mode", autoreset_mode, (mode.value for mode in AutoresetMode)) from None
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self.render_mode = single.render_mode
        self.single_action_space = single.action_space
        self.single_observation_space = single.observation_space
        self.action_space = batch_space(single.action_space, self.num_envs)
        self.observation_space = batch_space(single.observation_space, self.num_envs)
        self._rngs: list[np.random.Generator | None] = [None] * self.num_envs
        self._ended = np.zeros(self.num_envs, bool)
        self._begun = False

    def reset(
        self, *, seed: int | list[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, Infos]:
        """Reset all copies, or those in `options["reset_mask"]`. Copy i is seeded with `seed + i`."""
        seeds = seed
        if not isinstance(seeds, Sequence):
            seeds = [None if seeds is None else int(seeds) + copy for copy in range(self.num_envs)]
        others = dict(options or {})
        mask = np.array(others.pop("reset_mask", np.ones(self.num_envs)), bool)
        if len(seeds) != self.num_envs or mask.shape != (self.num_envs,):
            raise CacheGymError(f"A list of seeds or a reset_mask must have {self.num_envs} entries.")
        for copy in np.flatnonzero(mask).tolist():
            self._reset_copy(copy, seeds[copy], others)
        self._begun = None not in self._rngs
        return self._observations(), self._infos(mask)

    def step(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, Infos]:
        """Step every copy, and reset those that have ended, as `autoreset_mode` says."""
        if not self._begun or (self.autoreset_mode is AutoresetMode.DISABLED and self._ended.any()):
            raise ResetNeeded("An episode is over or has not begun. Call reset() before step().")
        to_reset = self._ended
        rewards, over = self._advance(actions, resting=to_reset)
        truncated = over & ~to_reset
        self._ended = truncated.copy()
        finals = {}
        if self.autoreset_mode is AutoresetMode.SAME_STEP and truncated.any():
            finals = self._finals(truncated)
            to_reset = truncated
        for copy in np.flatnonzero(to_reset).tolist():
            self._reset_copy(copy, None, None)
        rewards[to_reset & ~truncated] = 0
        infos = self._infos(np.ones(self.num_envs, bool)) | finals
        return self._observations(), rewards, np.zeros(self.num_envs, bool), truncated, infos

    def _reset_copy(self, copy: int, seed: int | None, options: dict[str, Any] | None) -> None:
        """As in Gymnasium, a copy's generator is made anew for a seed, and otherwise only the first time."""
        rng = self._rngs[copy]
        if seed is not None or rng is None:
            rng = self._rngs[copy] = seeding.np_random(seed)[0]
        self._restart(copy, rng, seed, options)
        self._ended[copy] = False

    def _finals(self, ended: np.ndarray) -> Infos:
        """What the same-step mode tells of the episodes that have just ended."""
        return {
            "final_obs": final_observations(self._observations(), ended),
            "_final_obs": ended.copy(),
            "final_info": self._infos(ended),
            "_final_info": ended.copy(),
        }

    @abstractmethod
    def _restart(
        self, copy: int, rng: np.random.Generator, seed: int | None, options: dict[str, Any] | None
    ) -> None:
        """Begin a copy's next episode."""

    @abstractmethod
    def _advance(self, actions: Any, resting: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Step the copies that are not `resting`. Returns the rewards, and which episodes are over, as new arrays."""

    @abstractmethod
    def _observations(self) -> np.ndarray:
        """Every copy's observation, in a new array."""

    @abstractmethod
    def _infos(self, mask: np.ndarray) -> Infos:
        """The infos of the copies in `mask`, in Gymnasium's vector form."""


def final_observations(observations: np.ndarray, ended: np.ndarray) -> np.ndarray:
    """`infos["final_obs"]`: the observation of each copy that has ended, and None for the others."""
    finals = np.full(len(ended), None, object)
    for copy in np.flatnonzero(ended):
        finals[copy] = observations[copy].copy()
    return finals
