"""A model trained on a network, as a network policy."""

from typing import TYPE_CHECKING

import numpy as np

from cache_gym.core.actions import install
from cache_gym.envs.actions import MODES, refuse_values
from cache_gym.errors import CacheGymError
from cache_gym.evaluation.network.problem import NetworkProblem
from cache_gym.wrappers.features import FeatureSpace, FeatureTracker
from cache_gym.wrappers.neighbours import NeighbourSpace, with_neighbours
from cache_gym.wrappers.scaling import ShareSpace, shares_of

if TYPE_CHECKING:
    from stable_baselines3.common.policies import BasePolicy


class NetworkModel:
    """What `SavedModel` becomes on a network: it is shown what it saw in `BipartiteCache-v0`.

    :param mode: the action mode that it was trained in, as a position in `MODES`.
    :param any_size: whether it reads each cache's files one by one, and so runs on any network.
    """

    network = True

    def __init__(self, model: "BasePolicy", mode: int, any_size: bool) -> None:
        self._model, self._mode, self._any_size = model, mode, any_size

    def reset(self, problem: NetworkProblem, seed: int | None = None) -> None:
        """Start on a network."""
        seen, acted = self._model.observation_space, self._model.action_space
        counts_shape = problem.topology.n_users, problem.n_files
        fits = acted.shape == problem.shape and (isinstance(seen, FeatureSpace) or seen.shape == counts_shape)
        if not fits and not (self._any_size and isinstance(seen, FeatureSpace)):
            raise CacheGymError(
                f"This model observes shape {seen.shape} and acts in shape {acted.shape}, but the network has "
                f"{counts_shape[0]} users, {problem.shape[0]} caches and {problem.n_files} files. "
                "Train with agents.PerFilePolicy behind PerFileFeatures to run on any network."
            )
        if problem.whole_files and MODES[self._mode] == "fractional":
            raise CacheGymError("This model caches parts of files. Run it in the fractional action mode.")
        self._users, self._capacities = problem.topology.users_of, problem.capacities
        self._counts, self._held, self._trackers = np.zeros(counts_shape), np.zeros(problem.shape), []
        if isinstance(seen, FeatureSpace):
            self._trackers = [
                FeatureTracker(problem.n_files, size, seen.half_lives) for size in self._capacities
            ]
        self._decide()

    def act(self) -> np.ndarray:
        """The configuration that the environment would make of the model's action."""
        return self._held.copy()

    def observe(self, requests: np.ndarray) -> None:
        """Show the model a step's requests, shape (slots, users)."""
        np.add.at(self._counts, (np.arange(len(self._counts)), requests), 1)
        for tracker, users in zip(self._trackers, self._users, strict=False):
            tracker.observe(requests[:, users].ravel())
        self._decide()

    def _observation(self) -> np.ndarray:
        seen = self._model.observation_space
        if not self._trackers:
            return shares_of(self._counts) if isinstance(seen, ShareSpace) else self._counts
        features = np.stack([own.features(row) for own, row in zip(self._trackers, self._held, strict=True)])
        return (
            with_neighbours(features, self._held, self._users)
            if isinstance(seen, NeighbourSpace)
            else features
        )

    def _decide(self) -> None:
        action = self._model.predict(self._observation(), deterministic=True)[0].astype(np.float64)
        refuse_values(action, self._mode, "The model's action")
        for row, held, capacity in zip(action, self._held, self._capacities, strict=True):
            install(row, self._mode, held, capacity, np.empty(len(row)))
