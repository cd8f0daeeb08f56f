"""One episode of an agent from any library, in its own environment and wrappers."""

import inspect
from collections import deque
from collections.abc import Callable
from typing import Any, Protocol, runtime_checkable

import gymnasium as gym
import numpy as np

from cache_gym.envs.cache import CacheEnv
from cache_gym.envs.eviction import EvictionEnv
from cache_gym.envs.shortlist.env import ListingEnv
from cache_gym.errors import CacheGymError


@runtime_checkable
class Predicts(Protocol):
    """An agent with SB3's `predict`."""

    predict: Any


@runtime_checkable
class Resets(Protocol):
    """An agent that keeps a state of its own."""

    reset: Any


def core_of(env: Any) -> Any:
    """The caching environment under all the wrappers."""
    members = [env] if isinstance(env, gym.Env) else getattr(getattr(env, "unwrapped", None), "envs", [])
    if (
        len(members) != 1
        or isinstance(env, gym.vector.VectorEnv)
        or not isinstance(members[0].unwrapped, EvictionEnv | ListingEnv | CacheEnv)
    ):
        raise CacheGymError(
            "make_env must give CacheEviction-v0 or Cache-v0, or BipartiteCache-v0 with a shortlist, "
            f"in any wrappers or in a DummyVecEnv of one; got {env}."
        )
    return members[0].unwrapped


class Playthrough:
    """One episode of an agent. `records` gets what `note(core)` gives after each step of the bare environment.

    Wrappers may take several steps for one, or reset at the end, so the bare environment is watched directly.
    """

    def __init__(self, act: Any, env: Any, seed: int | None, note: Callable[[Any], Any]) -> None:
        self.core = core_of(env)
        self.records: deque[Any] = deque()
        self._act = act
        self._env = env
        self._note = note
        self._state = None
        self._first = True
        self._over = False
        self._takes = set(inspect.signature(act.predict).parameters) if isinstance(act, Predicts) else set()
        self.core.step = self._watched_step
        if isinstance(act, Resets):
            act.reset()
        if isinstance(env, gym.Env):
            self._observation = env.reset(seed=seed)[0]
        else:
            env.seed(seed)
            self._observation = env.reset()

    def _watched_step(self, action: Any) -> Any:
        outcome = type(self.core).step(self.core, action)
        self.records.append(self._note(self.core))
        return outcome

    def _choose(self) -> Any:
        if not isinstance(self._act, Predicts):
            return self._act(self._observation)
        given = {"state": self._state, "episode_start": np.array([self._first]), "deterministic": True}
        if "action_masks" in self._takes and isinstance(self.core, EvictionEnv):
            given["action_masks"] = self.core.action_masks()
        action, self._state = self._act.predict(
            self._observation, **{name: given[name] for name in given.keys() & self._takes}
        )
        return action

    def step(self) -> None:
        """Let the agent act once."""
        if self._over:
            raise CacheGymError(
                "The environment from make_env ended before the trace did. Give it no limit of time."
            )
        action = self._choose()
        self._first = False
        if isinstance(self._env, gym.Env):
            self._observation, _, terminated, truncated, _ = self._env.step(action)
            self._over = terminated or truncated
        else:
            self._observation, _, done, _ = self._env.step(action)
            self._over = bool(done[0])
