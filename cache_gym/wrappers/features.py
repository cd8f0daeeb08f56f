"""Per-file features, on a scale that does not depend on the catalogue or the horizon."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from cache_gym import checks
from cache_gym.core.compiled import kernel
from cache_gym.envs.base import CachingEnv
from cache_gym.errors import CacheGymError

HALF_LIVES = (1.0, 4.0, 16.0, 64.0, 256.0)  # in capacities


class FeatureSpace(gym.spaces.Box):
    """The space of `PerFileFeatures`. It is saved with a model, and tells the loader what to compute."""

    def __init__(self, files: tuple[int, ...], half_lives: Sequence[float] = HALF_LIVES) -> None:
        super().__init__(0.0, 1.0, (*files, len(half_lives) + 3), np.float32)
        self.half_lives = tuple(half_lives)


class FeatureTracker:
    """The features of one cache's files. Saved models depend on their exact definition."""

    def __init__(self, n_files: int, capacity: int, half_lives: Sequence[float] = HALF_LIVES) -> None:
        self._capacity = capacity
        self._decays = np.array([1.0, *(0.5 ** (1 / (life * capacity)) for life in half_lives)])
        self._counts = np.zeros((len(self._decays), n_files))
        self._totals = np.zeros(len(self._decays))
        self._ages = np.full(n_files, np.inf)

    def observe(self, requests: np.ndarray) -> None:
        """Count a step's requests."""
        _observe(self._counts, self._totals, self._ages, self._decays, np.array(requests, np.int64))

    def features(self, held: np.ndarray) -> np.ndarray:
        """A new array of shape (N, features), given the configuration."""
        out = np.empty((len(self._ages), len(self._decays) + 2), np.float32)
        _describe(self._counts, self._totals, self._ages, np.array(held, np.float64), self._capacity, out)
        return out


@kernel
def _observe(
    counts: np.ndarray, totals: np.ndarray, ages: np.ndarray, decays: np.ndarray, requests: np.ndarray
) -> None:
    for row in range(len(decays)):
        fading, weight = decays[row] ** len(requests), 1.0
        totals[row] *= fading
        for file in range(len(ages)):
            counts[row, file] = counts[row, file] * fading if counts[row, file] > 1e-100 else 0.0
        for i in range(len(requests) - 1, -1, -1):
            counts[row, requests[i]] += weight
            totals[row] += weight
            weight *= decays[row]
    for file in range(len(ages)):
        ages[file] += len(requests)
    for i in range(len(requests)):
        ages[requests[i]] = len(requests) - 1 - i


@kernel
def _describe(
    counts: np.ndarray, totals: np.ndarray, ages: np.ndarray, held: np.ndarray, capacity: int, out: np.ndarray
) -> None:
    for row in range(len(totals)):
        typical = max(totals[row], 1.0) / (4 * capacity)
        for file in range(len(ages)):
            out[file, row] = counts[row, file] / (counts[row, file] + typical)
    for file in range(len(ages)):
        out[file, -2], out[file, -1] = 1 / (1 + ages[file] / (4 * capacity)), held[file]


class PerFileFeatures(gym.Wrapper, gym.utils.RecordConstructorArgs):
    """Observes a row of features in [0, 1] for each file: shape (N, F), or (caches, N, F) in a network.

    | Column | Feature |
    | --- | --- |
    | 0 | s / (s + 1/4C), where s is the file's share of the requests so far |
    | 1 to F − 3 | the same, with requests discounted at each half-life |
    | F − 2 | recency: 1 / (1 + age/4C), and 0 if never requested |
    | F − 1 | how much of the file is cached |

    In a network each cache's rows describe the requests of its own users.

    :param half_lives: in units of the capacity C, which if it is in bytes is counted in files of the mean size.
    """

    def __init__(self, env: gym.Env, half_lives: Sequence[float] = HALF_LIVES) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, half_lives=half_lives)
        gym.Wrapper.__init__(self, env)
        if not isinstance(env.unwrapped, CachingEnv):
            raise CacheGymError(f"PerFileFeatures wraps Cache-v0 or BipartiteCache-v0, not {env.unwrapped}.")
        self._core = core = env.unwrapped
        self._half_lives = [checks.positive("Each of half_lives", life) for life in half_lives]
        self._users = [
            [user for user, caches in enumerate(core.links) if cache in caches]
            for cache in range(len(core.capacities))
        ]
        self.observation_space = FeatureSpace(core.configuration.shape, self._half_lives)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        _, info = self.env.reset(seed=seed, options=options)
        core = self._core
        typical = 1 if core.sizes is None else core.sizes.mean()
        in_files = [max(1, round(capacity / typical)) for capacity in core.capacities]
        self._trackers = [FeatureTracker(core.n_files, size, self._half_lives) for size in in_files]
        return self._features(), info

    def step(self, action: Any) -> tuple[np.ndarray, Any, bool, bool, dict[str, Any]]:
        _, reward, terminated, truncated, info = self.env.step(action)
        requests = info["requests"].reshape(-1, len(self._core.links))
        for tracker, users in zip(self._trackers, self._users, strict=True):
            tracker.observe(requests[:, users].ravel())
        return self._features(), reward, terminated, truncated, info

    def _features(self) -> np.ndarray:
        held = self._core.configuration
        if held.ndim == 1:
            return self._trackers[0].features(held)
        return np.stack([tracker.features(row) for tracker, row in zip(self._trackers, held, strict=True)])
