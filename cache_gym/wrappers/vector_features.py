"""Per-file features for the native vector form of `Cache-v0`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from cache_gym import checks
from cache_gym.envs.cache.env import CacheVectorEnv
from cache_gym.envs.shared.copies import Infos, final_observations
from cache_gym.errors import CacheGymError
from cache_gym.wrappers.features import HALF_LIVES, FeatureSpace, FeatureTracker, capacity_in_mean_files


class VectorPerFileFeatures(VectorWrapper):
    """`PerFileFeatures` for all copies of `gym.make_vec("Cache-v0", n)` at once: shape (n, N, F), float32.

    It equals a sync vector environment with `PerFileFeatures` on each copy, in every autoreset mode.

    :param half_lives: as in `PerFileFeatures`.
    """

    def __init__(self, env: VectorEnv, half_lives: Sequence[float] = HALF_LIVES) -> None:
        if not isinstance(env.unwrapped, CacheVectorEnv):
            raise CacheGymError(
                f"VectorPerFileFeatures wraps gym.make_vec('Cache-v0', n), not {env.unwrapped}. For others, use "
                "gym.make_vec(ID, n, vectorization_mode='sync', wrappers=[PerFileFeatures])."
            )
        super().__init__(env)
        self._core = env.unwrapped
        problem = self._core.problem
        lives = [checks.positive("Each of half_lives", life) for life in half_lives]
        capacity = capacity_in_mean_files(problem.capacity, problem.sizes)
        self._tracker = FeatureTracker(problem.n_files, capacity, lives, self.num_envs)
        self.single_observation_space = FeatureSpace((problem.n_files,), lives)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)

    def reset(
        self, *, seed: int | list[int] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, Infos]:
        """Reset all copies, or those in `options["reset_mask"]`, and their features with them."""
        _, infos = self.env.reset(seed=seed, options=options)  # type: ignore[arg-type]
        return self._features(), infos

    def step(self, actions: Any) -> tuple[np.ndarray, Any, Any, Any, Infos]:
        """Step every copy, and observe the features."""
        _, rewards, terminated, truncated, infos = self.env.step(actions)
        if not isinstance(infos, dict):
            raise CacheGymError(
                "VectorPerFileFeatures reads the infos as a dict. Put DictInfoToList outside it."
            )
        self._observe(infos)
        if "final_info" in infos:
            self._observe(infos["final_info"])
            held = self._core.configurations
            for copy, configuration in self._core.final_configurations.items():
                held[copy] = configuration
            infos["final_obs"] = final_observations(self._tracker.features(held), infos["_final_obs"])
        return self._features(), rewards, terminated, truncated, infos

    def _observe(self, infos: Infos) -> None:
        if "requests" in infos:
            self._tracker.observe(np.where(infos["_requests"][:, None], infos["requests"], -1))

    def _features(self) -> np.ndarray:
        self._tracker.forget(self._core.served == 0)
        return self._tracker.features(self._core.configurations)
