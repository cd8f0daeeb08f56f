"""`Cache-v0`: one cache, one stream of requests; and its vector form."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from cache_gym import checks
from cache_gym.envs.shared.base import CachingEnv
from cache_gym.envs.shared.copies import Copies
from cache_gym.envs.shared.episodes import Episodes, OneUser, check_other_arguments
from cache_gym.envs.shared.mechanics import (
    BEFORE,
    BEST,
    CLIPPED,
    OFFSET,
    PAUSED,
    SERVED,
    running_totals,
    step_totals,
)
from cache_gym.envs.shortlist.choosing import or_with_shortlist, refuse_shortlist, warn_if_large
from cache_gym.envs.shortlist.env import ShortlistEnv, ShortlistVectorEnv
from cache_gym.problem.actions import as_action
from cache_gym.problem.capacity import Capacity, capacity_on
from cache_gym.problem.costs import costs_of, reward_of
from cache_gym.problem.problem import Periods, Problem
from cache_gym.traces.generators import DEFAULT_TRACE


@or_with_shortlist(ShortlistEnv)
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

    Each file's request count in this episode: shape `(N,)`, by default float64, so exact at any horizon.

    ## Reward

    Hits − `switch_cost` · fetches − `prefetch_cost` · prefetches. A prefetch loads a file that has not just missed.
    The first configuration counts as prefetches, but not as fetches.

    ## Info

    `requests` (this step's, in order), `clipped` (the action was cut or projected), and the running
    totals `hits`, `fetches` and `regret` (best static hits so far, less the total reward); and `prefetches`, if
    they have a price.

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
    :param fixed_info: give `info` the same keys and shapes after every reset and step, as recorders and sync
        vector environments need. `requests` is then always there, padded with −1 to the longest step.
    :param dtype: that of the observation. `"float32"` goes into a torch network without a cast, and rounds counts
        above 2²⁴.
    :param prefetch_cost: the further cost of loading a file that has not just missed.
    :param shortlist: K, to play on only the K files that matter now, at any size. It then makes a `ShortlistEnv`.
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
        fixed_info: bool = False,
        dtype: Any = "float64",
        prefetch_cost: float = 0.0,
        shortlist: int | None = None,
        **reader: Any,
    ) -> None:
        refuse_shortlist(type(self), shortlist, reader)
        check_other_arguments(CacheEnv, trace, reader)
        source = OneUser(DEFAULT_TRACE if trace is None else trace, reader)
        self.capacity, source.sizes = capacity_on(source.first, capacity)
        episodes = Episodes(source, source.varies, episode_length)
        super().__init__(
            episodes,
            [self.capacity],
            action=action,
            requests_per_step=requests_per_step,
            switch_cost=switch_cost,
            render_mode=render_mode,
            sizes=source.sizes,
            fixed_info=fixed_info,
            dtype=dtype,
            prefetch_cost=prefetch_cost,
        )
        warn_if_large(self.n_files, "Give shortlist=32, whose steps cost the same at any size.")

    @property
    def problem(self) -> Problem:
        """What a policy is told about each episode."""
        return Problem(
            self.n_files,
            self.capacity,
            self.horizon,
            self.requests_per_step,
            whole_files=self.action_mode != "fractional",
            sizes=self.sizes,
            **costs_of(self),
        )


@or_with_shortlist(ShortlistVectorEnv)
class CacheVectorEnv(Copies):
    """`num_envs` copies of `CacheEnv`, equal result for result to Gymnasium's `SyncVectorEnv` of them.

    Where the copies' steps differ in length, which that class refuses, `infos["requests"]` is padded with −1.

    :param max_episode_steps: truncates episodes after this many steps, as `TimeLimit` does.
    :param autoreset_mode: when a copy whose episode has ended is reset. By default at the next step.

    The other arguments are those of `CacheEnv`.
    """

    metadata = CacheEnv.metadata | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        num_envs: int = 1,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        **arguments: Any,
    ) -> None:
        self._single = single = CacheEnv(**arguments)
        super().__init__(single, num_envs, autoreset_mode)
        self.problem = single.problem
        horizon = single.horizon
        if max_episode_steps is not None:
            steps = min(horizon, checks.whole_number("max_episode_steps", max_episode_steps))
            horizon = min(horizon, int(np.resize(self.problem.periods, steps).sum()))
        self._game = single.new_game(horizon, self.num_envs)
        self._game.requests = single.episodes.whole
        if single.episodes.varies:
            self._game.requests = np.zeros((self.num_envs * single.horizon, 1), np.int32)
        self._number = np.float64 if single.action_mode == "fractional" else np.int64
        self.final_configurations: dict[int, np.ndarray] = {}  # as each copy last ended, in same-step mode

    @property
    def configurations(self) -> np.ndarray:
        """What each copy held during its last step, as a new array."""
        return self._game.held[:, 0].copy()

    @property
    def served(self) -> np.ndarray:
        """The requests that each copy has served in its episode."""
        return self._game.totals[:, SERVED].astype(np.int64)

    def render(self) -> tuple[Any, ...]:
        """One frame for each copy."""
        return tuple(self._single.draw(self._game, copy) for copy in range(self.num_envs))

    def _restart(
        self, copy: int, rng: np.random.Generator, seed: int | None, options: dict[str, Any] | None
    ) -> None:
        episodes = self._single.episodes
        whole, start, _ = episodes.draw(rng, seed, options)
        if episodes.varies:
            window = whole[start : start + episodes.length]
            start = copy * episodes.length
            self._game.requests[start : start + episodes.length] = window
        self._game.restart(copy, start)

    def _advance(self, actions: Any, resting: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        game = self._game
        game.totals[:, PAUSED] = resting
        game.step(as_action(actions, (self.num_envs, self.problem.n_files)).reshape(game.held.shape))
        return reward_of(self.problem, step_totals(game.totals.T)), game.totals[:, SERVED] == game.horizon

    def _observations(self) -> np.ndarray:
        return self._game.counts[:, 0].astype(self._single.dtype)

    def _finals(self, ended: np.ndarray) -> dict[str, Any]:
        self.final_configurations = {
            copy: self._game.held[copy, 0].copy() for copy in np.flatnonzero(ended).tolist()
        }
        return super()._finals(ended)

    def _infos(self, mask: np.ndarray) -> dict[str, Any]:
        totals = self._game.totals.T * mask
        so_far = running_totals(totals)
        infos = {name: so_far[name].astype(self._number) for name in self._single.total_names}
        infos |= {"regret": totals[BEST] - reward_of(self.problem, so_far), "clipped": totals[CLIPPED] != 0}
        infos |= {f"_{key}": mask.copy() for key in infos}
        with_requests = mask.copy() if self._single.fixed_info else totals[SERVED] > 0
        if with_requests.any():
            infos |= {"requests": self._last_requests(with_requests), "_requests": with_requests}
        return infos

    def _last_requests(self, mask: np.ndarray) -> np.ndarray:
        """The last step of each copy in `mask`, padded with −1. As in Gymnasium, the other rows are 0."""
        before, served, offset = self._game.totals.T[[BEFORE, SERVED, OFFSET], :, None].astype(np.int64)
        width = self._single.longest_step if self._single.fixed_info else (served - before)[mask].max()
        slots = before + np.arange(width)
        requests = np.where(slots < served, self._game.requests[:, 0].take(offset + slots, mode="clip"), -1)
        requests[~mask] = 0
        return requests
