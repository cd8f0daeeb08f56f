"""The native vector form of `CacheEviction-v0`, as a Stable-Baselines3 `VecEnv`."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from cache_gym import checks
from cache_gym.envs.eviction import EvictionVectorEnv
from cache_gym.errors import CacheGymError

_BY_COPY = ("action_masks", "expert_action", "hindsight_rewards", "render")
_TOTALS = ("hits", "served", "fetches")


class EvictionVecEnv(VecEnv):
    """`n_envs` copies of `CacheEviction-v0`, stepped in one compiled call. It takes that environment's arguments."""

    def __init__(self, n_envs: int = 8, **arguments: Any) -> None:
        self.native = EvictionVectorEnv(n_envs, autoreset_mode=AutoresetMode.SAME_STEP, **arguments)
        super().__init__(n_envs, self.native.single_observation_space, self.native.single_action_space)

    def reset(self) -> np.ndarray:
        if any(options != self._options[0] for options in self._options):
            raise CacheGymError("EvictionVecEnv takes one set of reset options for all its copies.")
        observations, infos = self.native.reset(seed=list(self._seeds), options=self._options[0])
        self.reset_infos = _by_copy(infos)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, _, ended, infos = self.native.step(self._actions)
        listed = [info | {"TimeLimit.truncated": False} for info in _by_copy(infos)]
        for copy in np.flatnonzero(ended):
            self.reset_infos[copy] = {name: listed[copy][name] for name in _TOTALS}
            listed[copy] = {name: int(infos["final_info"][name][copy]) for name in _TOTALS}
            listed[copy] |= {"TimeLimit.truncated": True, "terminal_observation": infos["final_obs"][copy]}
        return observations, rewards.astype(np.float32), ended, listed

    def close(self) -> None:
        self.native.close()

    def get_images(self) -> list[np.ndarray | None]:
        return list(self.native.render())

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self.native, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise CacheGymError(
            "The copies of EvictionVecEnv have no attributes of their own. Use make_vec_env for that."
        )

    def env_method(
        self, method_name: str, *method_args: Any, indices: VecEnvIndices = None, **method_kwargs: Any
    ) -> list[Any]:
        answers = getattr(self.native, checks.one_of("method", method_name, _BY_COPY))(
            *method_args, **method_kwargs
        )
        return [answers[copy] for copy in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


def _by_copy(infos: dict[str, Any]) -> list[dict[str, Any]]:
    return [
        dict(zip(_TOTALS, totals, strict=True))
        for totals in zip(*(infos[name].tolist() for name in _TOTALS), strict=True)
    ]
