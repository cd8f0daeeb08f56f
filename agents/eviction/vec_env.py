"""The native vector forms of `CacheEviction-v0` and of the shortlist, as Stable-Baselines3 `VecEnv`s."""

import time
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from cache_gym import checks
from cache_gym.envs.eviction.env import EvictionVectorEnv
from cache_gym.envs.shared.game_env import GameVectorEnv
from cache_gym.envs.shortlist.env import ShortlistVectorEnv
from cache_gym.envs.shortlist.network_env import NetworkShortlistVectorEnv
from cache_gym.errors import CacheGymError


class _NativeVecEnv(VecEnv):
    """As behind SB3's `Monitor`, the last `info` of an episode has its return, steps and time under `episode`."""

    _by_copy: tuple[str, ...]  # the methods that give an answer for each copy

    def __init__(self, native: GameVectorEnv) -> None:
        self.native = native
        super().__init__(native.num_envs, native.single_observation_space, native.single_action_space)
        self._returns = np.zeros(self.num_envs)
        self._lengths = np.zeros(self.num_envs, np.int64)
        self._began = time.time()

    def reset(self) -> np.ndarray:
        if any(options != self._options[0] for options in self._options):
            raise CacheGymError(f"{type(self).__name__} takes one set of reset options for all its copies.")
        observations, infos = self.native.reset(seed=list(self._seeds), options=self._options[0])
        self.reset_infos = self._listed(infos)
        self._returns[:] = self._lengths[:] = 0
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, _, ended, infos = self.native.step(self._actions)
        self._returns += rewards
        self._lengths += 1
        listed = [info | {"TimeLimit.truncated": False} for info in self._listed(infos)]
        for copy in np.flatnonzero(ended):
            self.reset_infos[copy] = {name: listed[copy][name] for name in self.native.total_names}
            listed[copy] = self._listed(infos["final_info"])[copy]
            listed[copy] |= {"TimeLimit.truncated": True, "terminal_observation": infos["final_obs"][copy]}
            listed[copy]["episode"] = {
                "r": round(float(self._returns[copy]), 6),
                "l": int(self._lengths[copy]),
                "t": round(time.time() - self._began, 6),
            }
            self._returns[copy] = self._lengths[copy] = 0
        return observations, rewards.astype(np.float32), ended, listed

    def close(self) -> None:
        self.native.close()

    def get_images(self) -> list[np.ndarray | None]:
        return list(self.native.render())

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self.native, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise CacheGymError(
            f"The copies of {type(self).__name__} have no attributes of their own. Use make_vec_env for that."
        )

    def env_method(
        self, method_name: str, *method_args: Any, indices: VecEnvIndices = None, **method_kwargs: Any
    ) -> list[Any]:
        answers = getattr(self.native, checks.one_of("method", method_name, self._by_copy))(
            *method_args, **method_kwargs
        )
        return [answers[copy] for copy in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None) -> list[bool]:
        """`evaluate_policy` asks for `Monitor`, to know whether it may read `episode`."""
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]

    def _listed(self, infos: dict[str, Any]) -> list[dict[str, Any]]:
        names = self.native.total_names
        by_copy = zip(*(infos[name].tolist() for name in names), strict=True)
        return [dict(zip(names, totals, strict=True)) for totals in by_copy]


class EvictionVecEnv(_NativeVecEnv):
    """`n_envs` copies of `CacheEviction-v0`, stepped in one compiled call. It takes that environment's arguments."""

    _by_copy = ("action_masks", "expert_action", "hindsight_rewards", "render")

    def __init__(self, n_envs: int = 8, **arguments: Any) -> None:
        super().__init__(EvictionVectorEnv(n_envs, autoreset_mode=AutoresetMode.SAME_STEP, **arguments))


class ShortlistVecEnv(_NativeVecEnv):
    """`n_envs` copies of `Cache-v0` with a shortlist, by default of 32, stepped in one compiled call.

    It takes that environment's arguments. Given a `topology`, a `split` or a `reward`, the copies are of
    `BipartiteCache-v0`.
    """

    _by_copy = ("hindsight_scores", "listed_files", "render")

    def __init__(self, n_envs: int = 8, **arguments: Any) -> None:
        kind = (
            NetworkShortlistVectorEnv
            if arguments.keys() & {"topology", "split", "reward"}
            else ShortlistVectorEnv
        )
        super().__init__(kind(n_envs, autoreset_mode=AutoresetMode.SAME_STEP, **arguments))
