"""A model of `Cache-v0` or `BipartiteCache-v0`, shown what it saw in training."""

from typing import TYPE_CHECKING

import numpy as np

from agents.models.checks import configuration_shape
from baselines.network.base import JointPolicy
from cache_gym.core.projection.actions import Mode, install
from cache_gym.errors import CacheGymError
from cache_gym.network.pairs import as_pairs, files_of
from cache_gym.network.problem import NetworkProblem
from cache_gym.policy.capabilities import Capabilities
from cache_gym.problem.actions import refuse_values
from cache_gym.problem.problem import Problem
from cache_gym.wrappers.features import FeatureSpace, FeatureTracker
from cache_gym.wrappers.neighbours import NeighbourSpace, with_neighbours
from cache_gym.wrappers.scaling import ShareSpace, shares_of

if TYPE_CHECKING:
    from stable_baselines3.common.policies import BasePolicy as Network


class ModelPlayer(JointPolicy):
    """Plays a network of caches, or a single cache as the network of one user and one cache.

    :param mode: the action mode that the model was trained in.
    :param any_size: whether it reads each cache's files one by one, and so runs on any network and catalogue.
    """

    capabilities = Capabilities(network=True, silent_users=True)

    def __init__(self, model: "Network", mode: Mode, any_size: bool) -> None:
        self._model = model
        self._mode = mode
        self._any_size = any_size

    def check_problem(self, problem: NetworkProblem | Problem) -> None:
        """Refuse sizes that the model was not built for, and whole files from a model of shares."""
        seen = self._model.observation_space
        acted = configuration_shape(seen, self._model.action_space)
        if isinstance(problem, Problem):
            if not self._any_size and acted != (problem.n_files,):
                raise CacheGymError(
                    f"This model was built for actions of shape {acted}, and the trace has "
                    f"{problem.n_files} files. Train with agents.PerFilePolicy to run on any catalogue."
                )
        else:
            n_users = problem.topology.n_users
            by_cache = isinstance(seen, FeatureSpace)
            fits = acted == problem.shape and (by_cache or seen.shape == (n_users, problem.n_files))
            if not fits and not (self._any_size and by_cache):
                raise CacheGymError(
                    f"This model observes shape {seen.shape} and acts in shape {acted}, but the network has "
                    f"{n_users} users, {problem.shape[0]} caches and {problem.n_files} files. "
                    "Train with agents.PerFilePolicy behind PerFileFeatures to run on any network."
                )
        if problem.whole_files and self._mode is Mode.FRACTIONAL:
            raise CacheGymError("This model caches parts of files. Run it in the fractional action mode.")

    def reset(self, problem: NetworkProblem | Problem, seed: int | None = None) -> None:
        self.check_problem(problem)
        super().reset(problem, seed)

    def _start(self, problem: NetworkProblem, seed: int | None) -> None:
        seen = self._model.observation_space
        self._counts = np.zeros((problem.topology.n_users, problem.n_files))
        self._held = np.zeros(problem.shape)
        self._trackers = []
        if isinstance(seen, FeatureSpace):
            self._trackers = [
                FeatureTracker(problem.n_files, size, seen.half_lives) for size in problem.capacities
            ]
        self._decide()

    def _configuration(self) -> np.ndarray:
        """What the environment would make of the model's action."""
        return self._held.copy()

    def _learn(self, requests: np.ndarray) -> None:
        pairs = as_pairs(requests)
        np.add.at(self._counts, (pairs.users, pairs.files), 1)
        for tracker, users in zip(self._trackers, self.problem.topology.users_of, strict=False):
            tracker.observe(files_of(requests, users))
        self._decide()

    def _observation(self) -> np.ndarray:
        seen = self._model.observation_space
        if not self._trackers:
            return shares_of(self._counts) if isinstance(seen, ShareSpace) else self._counts
        features = np.stack([own.features(row) for own, row in zip(self._trackers, self._held, strict=True)])
        if isinstance(seen, NeighbourSpace):
            return with_neighbours(features, self._held, self.problem.topology.users_of)
        return features

    def _decide(self) -> None:
        observation = self._observation()[0] if self._single else self._observation()
        action = (
            self._model.predict(observation, deterministic=True)[0]
            .astype(np.float64)
            .reshape(self._held.shape)
        )
        refuse_values(action, self._mode, "The model's action")
        for row, held, capacity in zip(action, self._held, self.problem.capacities, strict=True):
            install(row, self._mode.value, held, capacity, np.empty(len(row)))
