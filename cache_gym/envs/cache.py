"""`Cache-v0`: one cache, one stream of requests; and its vector form."""

from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from cache_gym import checks
from cache_gym.envs.base import CachingEnv
from cache_gym.envs.episodes import Episodes, OneUser, generator_after_reset, plan_reset
from cache_gym.envs.mechanics import (
    BEFORE,
    BEST,
    CLIPPED,
    FETCHES,
    HITS,
    OFFSET,
    PAUSED,
    REWARD,
    SERVED,
)
from cache_gym.problem.actions import as_action
from cache_gym.problem.capacity import Capacity, capacity_on
from cache_gym.problem.periods import Periods
from cache_gym.problem.problem import Problem
from cache_gym.traces.generators import DEFAULT_TRACE


class CacheEnv(CachingEnv):
    """A cache holds C of N files, and must choose them before it sees the next request.

    ## Action

    | `action` | Space | Meaning |
    | --- | --- | --- |
    | `"scores"` | `Box(-1, 1, (N,))` | The C highest are cached, even if outside the box. |
    | `"binary"` | `MultiBinary(N)` | The configuration. An over-full one is cut. |
    | `"fractional"` | `Box(0, 1, (N,))` | The share of each file. An infeasible one is projected. |

    Ties go to files already cached, then to the lower number. NaN, infinity or a wrong shape raises
    `ValueError` and changes nothing.

    ## Observation

    Each file's request count in this episode: shape `(N,)`, float64, so exact at any horizon.

    ## Reward

    Hits − `switch_cost` · files fetched. The first configuration is free.

    ## Info

    `requests` (this step's, in order), `clipped` (the action was cut or projected), and the running
    totals `hits`, `fetches` and `regret` (best static hits so far, less the total reward).

    ## Start and end

    An episode starts with no counts and an empty cache. It is truncated after `episode_length` requests,
    and never terminated.

    ## Arguments

    :param trace: a `Trace`, a path or a sequence of file numbers; or a generator spec or a function of a
        seed, which gives a fresh trace each episode.
    :param capacity: files, or a share of the catalogue (`0.01`, `"1%"`). By default 10%. Or bytes (`"100MB"`,
        `"1%B"`): files are then taken by score until the bytes run out, passing over any that does not fit.
    :param action: the action mode.
    :param requests_per_step: requests served between two updates, or a list of periods that repeats.
    :param switch_cost: the cost of fetching one file.
    :param episode_length: requests in an episode, by default the whole trace. On a longer trace the window
        starts at a seeded random place, or at `reset(options={"start": k})`.
    :param render_mode: `"ansi"` or `"rgb_array"`.
    :param reader: options for `load_trace`, such as `top`, `where` and `format`.

    ## Versions

    v0: the first.
    """

    def __init__(
        self,
        trace: Any = None,
        capacity: Capacity | None = None,
        action: str = "scores",
        requests_per_step: Periods = 1,
        switch_cost: float = 0.0,
        episode_length: int | None = None,
        render_mode: str | None = None,
        **reader: Any,
    ) -> None:
        source = OneUser(DEFAULT_TRACE if trace is None else trace, reader)
        self.capacity, source.sizes = capacity_on(source.first, capacity)
        episodes = Episodes(source, source.varies, episode_length)
        super().__init__(
            episodes, [self.capacity], action, requests_per_step, switch_cost, render_mode, sizes=source.sizes
        )

    @property
    def problem(self) -> Problem:
        """What a policy is told about each episode."""
        whole_files = self.action_mode != "fractional"
        return Problem(
            self.n_files,
            self.capacity,
            self.horizon,
            self.requests_per_step,
            self.switch_cost,
            whole_files,
            sizes=self.sizes,
        )


class CacheVectorEnv(VectorEnv):
    """`num_envs` copies of `CacheEnv`, equal result for result to Gymnasium's `SyncVectorEnv` of them.

    A copy whose episode has ended is reset by the next step. Other arguments are those of `CacheEnv`.

    :param max_episode_steps: truncates episodes after this many steps, as `TimeLimit` does.
    """

    metadata = CacheEnv.metadata | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(self, num_envs: int = 1, max_episode_steps: int | None = None, **arguments: Any) -> None:
        self.num_envs = checks.whole_number("num_envs", num_envs)
        self._single = single = CacheEnv(**arguments)
        self.problem, self.render_mode = single.problem, single.render_mode
        self.single_action_space = single.action_space
        self.single_observation_space = single.observation_space
        self.action_space = batch_space(single.action_space, self.num_envs)
        self.observation_space = batch_space(single.observation_space, self.num_envs)

        horizon, periods = single.horizon, self.problem.periods
        if max_episode_steps is not None:
            steps = min(horizon, checks.whole_number("max_episode_steps", max_episode_steps))
            horizon = min(horizon, int(np.resize(periods, steps).sum()))
        self._game = single.new_game(horizon, self.num_envs)
        self._game.requests = single.episodes.whole
        if single.episodes.varies:
            self._game.requests = np.zeros((self.num_envs * single.horizon, 1), np.int32)
        self._rngs: list[np.random.Generator | None] = [None] * self.num_envs
        self._number = np.float64 if single.action_mode == "fractional" else np.int64

    def reset(
        self, *, seed: int | list[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Reset all copies, or those in `options["reset_mask"]`. Copy i is seeded with `seed + i`."""
        seeds, mask, options = plan_reset(self.num_envs, seed, options)
        for copy in np.flatnonzero(mask).tolist():
            self._restart(copy, seeds[copy], options)
        return self._game.counts[:, 0].copy(), self._totals(mask)

    def step(
        self, actions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        """Step every copy, or reset it if its episode ended with the last step."""
        if None in self._rngs:
            raise ResetNeeded("Call reset() before step().")
        game, totals = self._game, self._game.totals
        game.step(as_action(actions, (self.num_envs, self.problem.n_files)).reshape(game.held.shape))
        stepped = totals[:, PAUSED] == 0
        for copy in np.flatnonzero(~stepped):
            self._restart(int(copy), None, None)
        truncated = totals[:, SERVED] == game.horizon
        totals[:, PAUSED] = truncated
        infos = self._totals(np.ones(self.num_envs, bool))
        if stepped.any():
            infos |= {"requests": self._last_requests(stepped), "_requests": stepped}
        rewards, terminated = totals[:, REWARD].copy(), np.zeros(self.num_envs, bool)
        return game.counts[:, 0].copy(), rewards, terminated, truncated, infos

    def render(self) -> tuple[Any, ...]:
        """One frame for each copy."""
        return tuple(self._single.draw(self._game, copy) for copy in range(self.num_envs))

    def _restart(self, copy: int, seed: int | None, options: dict[str, Any] | None) -> None:
        rng = self._rngs[copy] = generator_after_reset(self._rngs[copy], seed)
        episodes = self._single.episodes
        whole, start, _ = episodes.draw(rng, seed, options)
        if episodes.varies:
            window, start = whole[start : start + episodes.length], copy * episodes.length
            self._game.requests[start : start + episodes.length] = window
        self._game.restart(copy, start)

    def _totals(self, mask: np.ndarray) -> dict[str, Any]:
        totals = self._game.totals.T * mask
        infos = {
            "hits": totals[HITS].astype(self._number),
            "fetches": totals[FETCHES].astype(self._number),
            "regret": totals[BEST] - (totals[HITS] - self.problem.switch_cost * totals[FETCHES]),
            "clipped": totals[CLIPPED] != 0,
        }
        return infos | {f"_{key}": mask.copy() for key in infos}

    def _last_requests(self, stepped: np.ndarray) -> np.ndarray:
        """Each copy's last step. Where steps differ in length, the shorter are padded with −1."""
        before, served, offset = self._game.totals.T[[BEFORE, SERVED, OFFSET], :, None].astype(np.int64)
        slots = before + np.arange((served - before).max())
        requests = np.where(slots < served, self._game.requests[:, 0].take(offset + slots, mode="clip"), -1)
        requests[~stepped] = 0
        return requests
