"""One episode of an agent from any library, in its own environment and wrappers."""

import copy
import inspect
from collections import deque
from collections.abc import Callable
from typing import Any, Protocol, runtime_checkable

import gymnasium as gym
import numpy as np

from cache_gym.envs.cache.env import CacheEnv
from cache_gym.envs.discount.env import DiscountEnv
from cache_gym.envs.eviction.env import EvictionEnv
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


def copy_of_agent(act: Any, memo: dict[int, Any]) -> Any:
    """For another cache. A model's network may not be copyable, and one with `predict` has no state."""
    return act if isinstance(act, Predicts) and not isinstance(act, Resets) else copy.deepcopy(act, memo)


def core_of(env: Any) -> Any:
    """The caching environment under all the wrappers."""
    members = [env] if isinstance(env, gym.Env) else getattr(getattr(env, "unwrapped", None), "envs", [])
    if (
        len(members) != 1
        or isinstance(env, gym.vector.VectorEnv)
        or not isinstance(members[0].unwrapped, EvictionEnv | ListingEnv | CacheEnv | DiscountEnv)
    ):
        raise CacheGymError(
            "make_env must give CacheEviction-v0 or Cache-v0, CacheDiscount-v0, or BipartiteCache-v0 with a shortlist, "
            f"in any wrappers or in a DummyVecEnv of one; got {env}."
        )
    return members[0].unwrapped


class Asker:
    """Asks a function, or anything with SB3's `predict`, for the actions of one episode."""

    def __init__(self, act: Any) -> None:
        self._act = act
        self._state = None
        self._first = True
        self._takes = set(inspect.signature(act.predict).parameters) if isinstance(act, Predicts) else set()
        if isinstance(act, Resets):
            act.reset()

    def action(self, observation: Any, masks: Callable[[], np.ndarray] | None = None) -> Any:
        """`predict` is given its recurrent state, and the action masks if it takes them."""
        if not isinstance(self._act, Predicts):
            return self._act(observation)
        given = {"state": self._state, "episode_start": np.array([self._first]), "deterministic": True}
        if "action_masks" in self._takes and masks is not None:
            given["action_masks"] = masks()
        self._first = False
        action, self._state = self._act.predict(
            observation, **{name: given[name] for name in given.keys() & self._takes}
        )
        return action


class Playthrough:
    """One episode of an agent. `records` gets what `note(core)` gives after each step of the bare environment.

    Wrappers may take several steps for one, or reset at the end, so the bare environment is watched directly.
    """

    def __init__(self, act: Any, env: Any, seed: int | None, note: Callable[[Any], Any]) -> None:
        self.core = core_of(env)
        self.records: deque[Any] = deque()
        self.n_records = 0
        self._asker = Asker(act)
        self._env = env
        self._note = note
        self._over = False
        self.core.step = self._watched_step
        if isinstance(env, gym.Env):
            self._observation = env.reset(seed=seed)[0]
        else:
            env.seed(seed)
            self._observation = env.reset()

    def _watched_step(self, action: Any) -> Any:
        outcome = type(self.core).step(self.core, action)
        self.records.append(self._note(self.core))
        self.n_records += 1
        return outcome

    def step(self) -> None:
        """Let the agent act once."""
        if self._over:
            raise CacheGymError(
                "The environment from make_env ended before the trace did. Give it no limit of time."
            )
        masks = self.core.action_masks if isinstance(self.core, EvictionEnv) else None
        action = self._asker.action(self._observation, masks)
        if isinstance(self._env, gym.Env):
            self._observation, _, terminated, truncated, _ = self._env.step(action)
            self._over = terminated or truncated
        else:
            self._observation, _, done, _ = self._env.step(action)
            self._over = bool(done[0])
