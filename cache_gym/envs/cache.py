"""`Cache-v0`: one cache, one stream of requests."""

from typing import Any

from cache_gym.envs.base import CachingEnv
from cache_gym.envs.episodes import Episodes
from cache_gym.evaluation.problem import Capacity, Periods, Problem, resolve_capacity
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
    :param capacity: files, or a share of the catalogue (`0.01`, `"1%"`). By default 10%.
    :param action: the action mode.
    :param requests_per_step: requests served between two updates, or a list of periods that repeats.
    :param switch_cost: the cost of fetching one file.
    :param episode_length: requests in an episode, by default the whole trace. On a longer trace the window
        starts at a seeded random place, or at `reset(options={"start": k})`.
    :param render_mode: `"ansi"` or `"rgb_array"`.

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
    ) -> None:
        episodes = Episodes.of_trace(DEFAULT_TRACE if trace is None else trace, episode_length)
        self.capacity = resolve_capacity(capacity, episodes.n_files)
        super().__init__(episodes, [self.capacity], action, requests_per_step, switch_cost, render_mode)

    @property
    def problem(self) -> Problem:
        """What a policy is told about each episode."""
        whole_files = self.action_mode != "fractional"
        return Problem(
            self.n_files, self.capacity, self.horizon, self.requests_per_step, self.switch_cost, whole_files
        )
