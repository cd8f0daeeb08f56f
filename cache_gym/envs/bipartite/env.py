"""`BipartiteCache-v0`: users who each reach some of several caches."""

import functools
import math
from typing import Any

import numpy as np

from cache_gym.envs.shared.base import CachingEnv
from cache_gym.envs.shared.episodes import Episodes, check_other_arguments
from cache_gym.envs.shortlist.choosing import or_with_shortlist, refuse_shortlist, warn_if_large
from cache_gym.envs.shortlist.network_env import NetworkShortlistEnv
from cache_gym.errors import CacheGymError
from cache_gym.network.assembly import assemble
from cache_gym.network.optimum.coverage import Coverage
from cache_gym.network.optimum.search import maximise
from cache_gym.network.pairs import Requests, as_pairs
from cache_gym.network.problem import CHECKPOINTS, TIME_LIMIT, Capacities, NetworkProblem
from cache_gym.network.specs import DEFAULT_TOPOLOGY, TopologySource
from cache_gym.network.traffic import TrafficSource
from cache_gym.problem.costs import reward_of
from cache_gym.problem.problem import Periods, resolve_periods


@or_with_shortlist(NetworkShortlistEnv)
class BipartiteCacheEnv(CachingEnv):
    """In each slot every user requests one of N files, from the caches that it reaches; or, with arrivals, one user.

    ## Action

    Shape `(caches, N)`: a row for each cache, with the modes and rules of `CacheEnv`. With `flat_actions` the
    rows are joined into one.

    ## Observation

    Each user's request counts in this episode: shape `(users, N)`, by default float64.

    ## Reward

    As in `CacheEnv`, with the fetches and prefetches of all caches.

    | `reward` | A request's hit |
    | --- | --- |
    | `"elastic"` | The sum of what the user's caches hold of the file, which can exceed 1. |
    | `"inelastic"` | That sum, capped at 1. |

    ## Info

    `requests` (this step's, shape `(slots, users)`, with −1 for a silent user), `clipped`, and the running totals
    `hits`, `fetches` and `regret`, as in `CacheEnv`.

    If the reward is inelastic and caches overlap, the best static configuration takes an integer program.
    `regret` is then present only in the steps that reach a checkpoint, the last step among them. With it come
    `regret_exact`, which is false if the solver ran out of time, and `regret_at_most`. With `fixed_info` the
    three are always there: between checkpoints they are NaN, false and NaN.

    ## Start and end

    An episode starts with no counts and empty caches. It is truncated after `episode_length` slots, and never
    terminated.

    ## Arguments

    :param traces: a trace for each user, or one trace and `split`. Generator specs, or a function of a seed,
        give fresh traffic each episode. By default all users draw from one drifting popularity over 100 files.
    :param topology: each user's list of caches, a JSON or CSV file, or a spec: see `make_topology`. By default
        10 users and 4 caches. With `"matched"`, episodes leave out the prefix that chose the topology.
    :param capacity: files, or a share of the catalogue; or a list of those, one a cache. By default 10%.
    :param reward: `"elastic"` or `"inelastic"`.
    :param split: how one trace is divided: `"blocks"`, `"users"`, `"busiest"`, `"turns"` or `"same"`; or
        `"arrivals"`, to replay it as it happened, one request a slot.
    :param checkpoints: how many times an episode finds the inelastic regret. 0 spares the solver in training.
    :param time_limit: the solver's seconds for the last checkpoint, and again for the others together.
    :param flat_actions: give actions the shape `(caches · N,)`. Stable-Baselines3 needs that in the binary mode.
    :param shortlist: K, to play on only K files for each cache, at any size. It then makes a `NetworkShortlistEnv`.
    :param reader: options for `load_trace`.

    The other arguments are those of `CacheEnv`, with slots in place of requests.

    ## Versions

    v0: the first.
    """

    def __init__(
        self,
        traces: Any = None,
        topology: TopologySource = DEFAULT_TOPOLOGY,
        capacity: Capacities = None,
        reward: str = "elastic",
        action: str = "scores",
        requests_per_step: Periods = 1,
        switch_cost: float = 0.0,
        episode_length: int | None = None,
        render_mode: str | None = None,
        split: str | None = None,
        checkpoints: int = CHECKPOINTS,
        time_limit: float = TIME_LIMIT,
        fixed_info: bool = False,
        flat_actions: bool = False,
        dtype: Any = "float64",
        prefetch_cost: float = 0.0,
        shortlist: int | None = None,
        **reader: Any,
    ) -> None:
        refuse_shortlist(type(self), shortlist, reader)
        check_other_arguments(BipartiteCacheEnv, traces, reader)
        source = TrafficSource(traces, split, reader)
        traffic, self.topology, capacities, prefix = assemble(source, topology, capacity)
        draw = functools.partial(_draw, source, self.topology.n_users, prefix)
        if prefix and source.varies and not _are_equal(draw(1)[0], traffic.requests[prefix:]):
            raise CacheGymError(
                "A matched topology fits one traffic, but this one is generated afresh for each episode. "
                "Give traces that are loaded, or specs with seed=."
            )
        episodes = Episodes(draw, source.varies, episode_length)
        self.problem = NetworkProblem(
            traffic.n_files,
            self.topology,
            capacities,
            episodes.length,
            reward,
            resolve_periods(requests_per_step),
            switch_cost,
            action != "fractional",
            checkpoints,
            time_limit,
            prefetch_cost,
            source.arrivals,
        )
        coupled = self.problem.coupled
        super().__init__(
            episodes,
            capacities,
            action=action,
            requests_per_step=self.problem.requests_per_step,
            switch_cost=switch_cost,
            render_mode=render_mode,
            topology=self.topology,
            inelastic=coupled,
            fixed_info=fixed_info,
            dtype=dtype,
            flat_actions=flat_actions,
            prefetch_cost=prefetch_cost,
        )
        self._coverage = Coverage(self.topology, capacities) if coupled else None
        self._checkpoints = self.problem.solved_slots()
        warn_if_large(self.n_files, "Give shortlist=32, whose steps cost the same at any size.")

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Start an episode with empty caches. `options={"start": k}` places its window in the traffic."""
        counts, info = super().reset(seed=seed, options=options)
        if self._coverage is not None and self.fixed_info:
            info |= {"regret_exact": True, "regret_at_most": 0.0}
        return counts, info

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """Install the configurations, then reveal and serve the step's slots."""
        if self._coverage is None:
            return super().step(action)
        before = self.served
        counts, reward, terminated, truncated, info = super().step(action)
        del info["regret"]
        if self.fixed_info:
            info |= {"regret": math.nan, "regret_exact": False, "regret_at_most": math.nan}
        marks = self._checkpoints
        if np.any((marks > before) & (marks <= self.served)):
            seconds = self.problem.time_limit / (1 if truncated else len(marks) - 1)
            best = maximise(self._coverage, self._coverage.pool(self._game.counts[0]), seconds)
            total = reward_of(self, info)
            info |= {
                "regret": best.hits - total,
                "regret_exact": best.exact,
                "regret_at_most": best.bound - total,
            }
        return counts, reward, terminated, truncated, info


def _draw(source: TrafficSource, n_users: int, prefix: int, seed: int) -> tuple[Requests, int]:
    traffic = source.draw(n_users, seed)
    return traffic.requests[prefix:], traffic.n_files


def _are_equal(one: Requests, other: Requests) -> bool:
    first, second = as_pairs(one), as_pairs(other)
    return np.array_equal(first.files, second.files) and np.array_equal(first.users, second.users)
