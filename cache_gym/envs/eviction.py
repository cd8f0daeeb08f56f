"""`CacheEviction-v0`: choosing what a full cache drops; and its vector form."""

import math
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode

from cache_gym import checks
from cache_gym.core.candidates import CANDIDATE_FEATURES, SIZED_FEATURES
from cache_gym.core.eviction import Cache
from cache_gym.core.features import LIMIT
from cache_gym.envs import rendering
from cache_gym.envs.copies import Copies
from cache_gym.envs.episodes import check_other_arguments
from cache_gym.envs.eviction_episodes import Episode, EvictionEpisodes
from cache_gym.envs.eviction_games import SKIP, EvictionGames
from cache_gym.errors import CacheGymError
from cache_gym.problem.capacity import Capacity

REWARDS = ("hits", "hindsight")
_INFO = ("hits", "served", "fetches")


class CandidateSpace(gym.spaces.Box):
    """The space of observations. It is saved with a model, and tells the loader what the columns were."""

    def __init__(self, rows: int, feature_names: tuple[str, ...] = CANDIDATE_FEATURES) -> None:
        super().__init__(0.0, LIMIT, (rows, len(feature_names)), np.float32)
        self.feature_names = feature_names


class EvictionEnv(gym.Env[np.ndarray, Any]):
    """A real cache runs on to its next miss with no room, and the agent chooses what to drop.

    A step costs the same at any size of catalogue or cache.

    ## Observation

    Shape `(K, 52)`, float32 in [0, 2]: a row for each candidate. Row 0 is the missed file, and the others are a
    sample of the cached files. Unused rows are 0. The columns are `feature_names`: the file's age, and its discounted
    counts, its gaps and the traffic at its last request. They tell nothing of file numbers, N, T or the future.
    With a capacity in bytes there is one more, `size`, and the agent is asked again until the missed file fits.

    ## Action

    `Discrete(K)`: the row to drop. 0 declines the missed file, and so does a row that `action_masks()` marks as
    unused. `expert_action()` is Belady's choice.

    ## Reward

    | `reward` | Value |
    | --- | --- |
    | `"hits"` | The hits until the next decision. |
    | `"hindsight"` | The worth of the least useful candidate less that of the dropped one, from −1 to 0. |

    A file that is next needed in w requests is worth C / (C + w·size). That reads the future, so it is for training;
    and it judges one choice, so train with a discount of 0. `hindsight_rewards()` gives it for every row.

    ## Info

    The running totals `hits`, `served` (requests) and `fetches`. They include the requests before the first decision.

    ## Start and end

    An episode starts with an empty cache, and is truncated when its requests run out. It is never terminated. If all
    its files fit, it has no decision: the observation is all 0, and the first step ends it.

    ## Arguments

    :param trace: as in `Cache-v0`.
    :param capacity: files, a share of the catalogue, or bytes; or a list of those, from which each episode draws one.
    :param episode_length: requests in an episode, as in `Cache-v0`. One of `traces` that is shorter is played whole.
    :param traces: instead of `trace`, several, of which each episode draws one. A case of `load_suite`, or a pair of a
        `Trace` and a capacity, brings its own capacity, unless `capacity` is given.
    :param candidates: K, or `"all"` for one more than the most files that fit.
    :param reward: `"hits"` or `"hindsight"`.
    :param render_mode: `"ansi"` or `"rgb_array"`.
    :param fixed_info: changes nothing, as `info` always has the same keys and shapes here.
    :param reader: options for `load_trace`, such as `top`, `limit` and `format`.

    ## Versions

    v0: the first.
    """

    metadata = {"render_modes": ["ansi", "rgb_array"], "render_fps": 10}  # noqa: RUF012
    feature_names = CANDIDATE_FEATURES

    def __init__(
        self,
        trace: Any = None,
        capacity: Capacity | Sequence[Capacity] | None = None,
        episode_length: int | None = None,
        traces: Any = None,
        candidates: int | str = 32,
        reward: str = "hits",
        render_mode: str | None = None,
        fixed_info: bool = False,
        **reader: Any,
    ) -> None:
        checks.flag("fixed_info", fixed_info)
        check_other_arguments(EvictionEnv, reader)
        self.episodes = EvictionEpisodes(trace, traces, capacity, episode_length, reader)
        self._shows_all = candidates == "all"
        if self._shows_all:
            self.rows = self.episodes.most_files + 1
        else:
            self.rows = checks.whole_number("candidates, unless it is 'all',", candidates, minimum=2)
        self.hindsight = checks.one_of("reward", reward, REWARDS) == "hindsight"
        if render_mode is not None:
            self.render_mode = checks.one_of("render_mode", render_mode, self.metadata["render_modes"])
        self.feature_names = SIZED_FEATURES if self.episodes.in_bytes else CANDIDATE_FEATURES
        self.observation_space = CandidateSpace(self.rows, self.feature_names)
        self.action_space = gym.spaces.Discrete(self.rows)
        self.games = EvictionGames(1, self.rows, len(self.feature_names))
        self._action = np.zeros(1, np.int64)
        self._running = False

    def draw_episode(
        self, rng: np.random.Generator, seed: int | None, options: dict[str, Any] | None
    ) -> Episode:
        """The next episode of a copy that has this environment's arguments."""
        episode = self.episodes.draw(rng, seed, options)
        if self._shows_all and Cache.slots_needed(episode.capacity, episode.sizes) >= self.rows:
            raise CacheGymError(
                f"candidates='all' has {self.rows} rows, too few for this episode's capacity. Give a number."
            )
        return episode

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Start with an empty cache, and run to the first decision. `options={"start": k}` places the window."""
        super().reset(seed=seed)
        self.episode = self.draw_episode(self.np_random, seed, options)
        self.games.restart(0, self.episode)
        self._running = True
        return self.games.arrays.observations[0].copy(), {
            name: int(self.games.totals(name)[0]) for name in _INFO
        }

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """Drop a candidate, and run on to the next decision."""
        if not self._running:
            raise ResetNeeded("The episode is over or has not begun. Call reset() before step().")
        if isinstance(action, int | np.integer) and 0 <= action < self.rows:
            self._action[0] = action
        else:
            self._action[:] = as_rows(action, 1, self.rows)
        reward = self.games.step(self._action, self.hindsight).item()
        arrays = self.games.arrays
        _, served, hits, fetches, count, *_ = arrays.tally.item()
        self._running = count > 0
        info = {"hits": hits, "served": served, "fetches": fetches}
        return arrays.observations[0].copy(), reward, False, not self._running, info

    def action_masks(self) -> np.ndarray:
        """True for each row that is in use."""
        return self.games.masks()[0]

    def expert_action(self) -> int:
        """Belady's choice: the candidate that is needed last, or the first never needed. It reads the future."""
        return int(self.games.waits()[0].argmax())

    def hindsight_rewards(self) -> np.ndarray:
        """The hindsight reward that each action would earn, whichever reward is in use. It reads the future."""
        return self.games.hindsight_rewards()[0]

    def render(self) -> Any:
        """The candidates, as text or as an image."""
        return self.draw(self.games, 0)

    def draw(self, games: EvictionGames, copy: int) -> Any:
        """Render one copy of some games."""
        if self.render_mode is None:
            gym.logger.warn("render() does nothing without a render_mode. Pass one to gym.make().")
            return None
        observation = games.arrays.observations[copy]
        if self.render_mode == "rgb_array":
            return rendering.candidates_as_image(observation)
        served, length, hits = (games.totals(name)[copy] for name in ("served", "length", "hits"))
        heading = f"served {served}/{length}  hits {hits}"
        return rendering.candidates_as_text(
            heading, games.candidate_files(copy), observation, self.feature_names
        )


def as_rows(actions: Any, copies: int, rows: int) -> np.ndarray:
    """An action for each copy, checked, in a new array."""
    given = np.asarray(actions)
    if given.size != copies or given.dtype.kind not in "iu" or given.min() < 0 or given.max() >= rows:
        wanted = "a whole number" if copies == 1 else f"{copies} whole numbers"
        raise CacheGymError(
            f"The action must be {wanted} from 0 to {rows - 1}, the row to drop; got {actions!r}."
        )
    return given.astype(np.int64).reshape(copies)


class EvictionVectorEnv(Copies):
    """`num_envs` copies of `EvictionEnv`, equal result for result to Gymnasium's `SyncVectorEnv` of them.

    :param max_episode_steps: truncates episodes after this many steps, as `TimeLimit` does.
    :param autoreset_mode: when a copy whose episode has ended is reset. By default at the next step.

    The other arguments are those of `EvictionEnv`.
    """

    metadata = EvictionEnv.metadata | {"autoreset_mode": AutoresetMode.NEXT_STEP}
    feature_names = CANDIDATE_FEATURES

    def __init__(
        self,
        num_envs: int = 1,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        **arguments: Any,
    ) -> None:
        self._single = single = EvictionEnv(**arguments)
        super().__init__(single, num_envs, autoreset_mode)
        self._most_steps = math.inf
        if max_episode_steps is not None:
            self._most_steps = checks.whole_number("max_episode_steps", max_episode_steps)
        self.feature_names = single.feature_names
        self.games = EvictionGames(self.num_envs, single.rows, len(self.feature_names))
        self._steps = np.zeros(self.num_envs, np.int64)

    def action_masks(self) -> np.ndarray:
        """Each copy's `action_masks()`."""
        return self.games.masks()

    def expert_action(self) -> np.ndarray:
        """Each copy's `expert_action()`."""
        return self.games.waits().argmax(axis=1)

    def hindsight_rewards(self) -> np.ndarray:
        """Each copy's `hindsight_rewards()`."""
        return self.games.hindsight_rewards()

    def render(self) -> tuple[Any, ...]:
        """One frame for each copy."""
        return tuple(self._single.draw(self.games, copy) for copy in range(self.num_envs))

    def _restart(
        self, copy: int, rng: np.random.Generator, seed: int | None, options: dict[str, Any] | None
    ) -> None:
        self.games.restart(copy, self._single.draw_episode(rng, seed, options))
        self._steps[copy] = 0

    def _advance(self, actions: Any, resting: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows = as_rows(actions, self.num_envs, self._single.rows)
        rows[resting] = SKIP
        rewards = self.games.step(rows, self._single.hindsight)
        self._steps += 1
        return rewards, (self.games.totals("count") == 0) | (self._steps >= self._most_steps)

    def _observations(self) -> np.ndarray:
        return self.games.arrays.observations.copy()

    def _infos(self, mask: np.ndarray) -> dict[str, Any]:
        totals = {name: self.games.totals(name) * mask for name in _INFO}
        return totals | {f"_{name}": mask.copy() for name in _INFO}
