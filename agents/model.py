"""A trained model as a caching policy."""

import os
from typing import TYPE_CHECKING

import numpy as np
from gymnasium import spaces

from agents.network_model import NetworkModel
from cache_gym.core.actions import install
from cache_gym.envs.actions import MODES, refuse_values
from cache_gym.errors import CacheGymError
from cache_gym.evaluation.network.problem import NetworkProblem
from cache_gym.evaluation.problem import Problem
from cache_gym.wrappers.features import FeatureSpace, FeatureTracker
from cache_gym.wrappers.neighbours import NeighbourSpace, with_neighbours
from cache_gym.wrappers.scaling import ShareSpace, shares_of

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm


class SavedModel:
    """A Stable-Baselines3 model trained on Cache-v0. Loading runs pickle: use only files that you trust.

    It is shown what it saw in training (counts, `ScaledCounts` or `PerFileFeatures`), and acts
    deterministically. A model trained behind other observation wrappers, such as `VecNormalize`, is not
    supported. Only a `PerFilePolicy` can run on a catalogue of another size.

    :param path: the saved model, or in Python the model itself.
    """

    def __init__(self, path: "str | os.PathLike[str] | BaseAlgorithm") -> None:
        from agents.model_file import load_network
        from agents.per_file import PerFilePolicy

        if getattr(getattr(path, "_vec_normalize_env", None), "norm_obs", False):
            raise CacheGymError("This model was trained behind VecNormalize, which a replay cannot redo.")
        self.network = path.policy if hasattr(path, "policy") else load_network(str(path))
        seen, acted = self.network.observation_space, self.network.action_space
        if isinstance(acted, spaces.MultiBinary):
            self._mode = MODES.index("binary")
        elif isinstance(acted, spaces.Box):
            self._mode = MODES.index("scores" if acted.low.min() < 0 else "fractional")
        counts = type(seen) is spaces.Box and seen.dtype == np.float64 and not seen.low.any()
        known = isinstance(seen, FeatureSpace) or (
            (counts or isinstance(seen, ShareSpace)) and (seen.shape or ())[-1:] == (acted.shape or ())[-1:]
        )
        if not known or not hasattr(self, "_mode"):
            raise CacheGymError(
                f"The model in {path} observes {seen} and acts in {acted}. Only models trained on Cache-v0, "
                "bare or behind ScaledCounts or PerFileFeatures, can be replayed."
            )
        self._shape = None if isinstance(self.network, PerFilePolicy) else acted.shape

    def for_network(self, problem: NetworkProblem) -> NetworkModel | None:
        """A model trained on a network steers all caches. One trained on Cache-v0 runs on each."""
        joint = len(self.network.action_space.shape or ()) == 2
        return NetworkModel(self.network, self._mode, any_size=self._shape is None) if joint else None

    def reset(self, problem: Problem, seed: int | None = None) -> None:
        """Start on a problem."""
        if self._shape not in (None, (problem.n_files,)):
            raise CacheGymError(
                f"This model was built for actions of shape {self._shape}, and the trace has "
                f"{problem.n_files} files. Train with agents.PerFilePolicy to run on any catalogue."
            )
        if problem.whole_files and MODES[self._mode] == "fractional":
            raise CacheGymError("This model caches parts of files. Run it in the fractional action mode.")
        self._capacity, self._tracker = problem.capacity, None
        self._counts, self._held = np.zeros(problem.n_files), np.zeros(problem.n_files)
        if isinstance(seen := self.network.observation_space, FeatureSpace):
            self._tracker = FeatureTracker(problem.n_files, problem.capacity, seen.half_lives)
        self._decide()

    def act(self) -> np.ndarray:
        """The configuration that the environment would make of the model's action."""
        return self._held.copy()

    def observe(self, requests: np.ndarray) -> None:
        """Show the model a step's requests."""
        np.add.at(self._counts, requests, 1)
        if self._tracker is not None:
            self._tracker.observe(requests)
        self._decide()

    def _decide(self) -> None:
        if self._tracker is not None:
            observation = self._tracker.features(self._held)
            if isinstance(self.network.observation_space, NeighbourSpace):
                observation = with_neighbours(observation, self._held, [[0]])
        elif isinstance(self.network.observation_space, ShareSpace):
            observation = shares_of(self._counts)
        else:
            observation = self._counts
        action = self.network.predict(observation, deterministic=True)[0].astype(np.float64)
        refuse_values(action, self._mode, "The model's action")
        install(action, self._mode, self._held, self._capacity, np.empty(len(action)))
