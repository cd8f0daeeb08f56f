"""A discounted-FTPL cache whose half-life and noise are set anew for each window of requests.

`CacheDiscount-v0` and `learned-ftpl` both run on it: `steer`, then `serve_window`, then `close_window`, and so on.
Saved priors and models depend on the exact meaning of its actions.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cache_gym.core.features.shadows import FIRST_AGE, N_AGES, N_SHADOWS, OWN_HITS, Shadows, serve_shadows
from cache_gym.core.features.windows import (
    LONGEST,
    OBSERVATION_SIZE,
    SHORTEST,
    SPANS,
    describe,
    leading_shadow,
)
from cache_gym.core.jit.compiled import as_helper, inlined, kernel
from cache_gym.core.ranking.kernel import Tables, rank_steps
from cache_gym.core.ranking.perturbed import NO_NOISES, Ranking, steer_ranking
from cache_gym.core.structures.slots import SlotLog
from cache_gym.problem.bounds import ftpl_rate
from cache_gym.problem.problem import Problem

LEAST_NOISE = 2.0**-8
PLAIN_FTPL = (1.0, 1.0)  # the action with no forgetting and the paper's noise

_COUNTS = (
    "capacity",
    "window",  # requests
    "opened",  # the requests served before this window
    "windows",  # those closed
    "served",
    "hits",
    "fetches",
    "loaded",  # files since the last step, which count as fetches of the next
)
_LEVELS = (
    "rate",  # FTPL's η
    "memory_action",
    "noise_action",
    "half_life",
    "noise",
    "discount",
    "memory",  # the past requests, each at its present weight
    "sampled",  # the last window's requests that the shadows saw
)
_STATUS = np.dtype([(name, "i8") for name in _COUNTS] + [(name, "f8") for name in _LEVELS])


def default_window(problem: Problem) -> int:
    """Half a capacity, at least 32 requests, and enough to spread the O(N) cost of steering."""
    return max(32, problem.capacity // 2, problem.n_files // 512)


class Steering(NamedTuple):
    """The cache, its shadows, and what is known of them.

    :param status: one record.
    :param held: 1 for each file of `contents`.
    :param means: for each span, running means of the shadows' tally.
    :param shadow_rewards: each shadow's hit ratio in the last window.
    """

    status: np.ndarray
    ranking: Tables
    contents: np.ndarray
    held: np.ndarray
    shadows: Shadows
    means: np.ndarray
    shadow_rewards: np.ndarray
    observation: np.ndarray

    @classmethod
    def start(cls, problem: Problem, seed: int | None, window: int | None = None) -> "Steering":
        """Plain FTPL before its first request, with the first observation."""
        rng = np.random.default_rng(seed)
        gamma = rng.standard_normal(problem.n_files)
        rate = ftpl_rate(problem.n_files, problem.capacity, problem.horizon, problem.batch)
        ranking = Ranking(gamma, problem.capacity, rate)
        status = np.zeros(1, _STATUS)
        status["capacity"] = problem.capacity
        status["window"] = window or default_window(problem)
        status["rate"] = rate
        steering = cls(
            status=status,
            ranking=ranking.tables,
            contents=ranking.initial.astype(np.uint32),
            held=np.zeros(problem.n_files, np.uint8),
            shadows=Shadows.start(rate * gamma, problem.capacity, rng),
            means=np.zeros((len(SPANS), FIRST_AGE + N_AGES)),
            shadow_rewards=np.zeros(N_SHADOWS),
            observation=np.zeros(OBSERVATION_SIZE, np.float32),
        )
        steering.held[steering.contents] = 1
        steer(steering, *PLAIN_FTPL)
        close_window(steering)
        return steering

    def read(self, field: str) -> Any:
        """One number of `status`, for Python."""
        return self.status[field].item()

    def advance(
        self, requests: np.ndarray, ends: np.ndarray, play: Callable[..., int] | None = None
    ) -> SlotLog:
        """Serve the steps that end at `ends`, by calling `play` or `serve_window` until all are done."""
        play = play or functools.partial(serve_window, self)
        room = len(self.contents)
        log = SlotLog.blank(len(requests) + room, np.empty(len(ends), np.int64))
        done = 0
        while done < len(ends):
            if done and log.stops[done - 1] + room > len(log.slots):
                log = log.doubled()
            done = play(requests, ends, log, done)
        return log


@kernel
def half_life_of(action: float) -> float:
    """The half-life in capacities: from 0.03 at −1 on a log scale towards 3000, and no forgetting from 1."""
    return math.inf if action >= 1 else SHORTEST * (LONGEST / SHORTEST) ** ((max(action, -1) + 1) / 2)


@kernel
def noise_of(action: float) -> float:
    """The share of the paper's noise: from 1/256 at −1 on a log scale to all of it at 1."""
    return LEAST_NOISE ** ((1 - min(max(action, -1), 1)) / 2)


@kernel
def steer(steering: Steering, memory: float, noise: float) -> None:
    """Take an action. Values outside [−1, 1] count as the nearer end."""
    status = steering.status[0]
    status.memory_action = min(max(memory, -1.0), 1.0)
    status.noise_action = min(max(noise, -1.0), 1.0)
    status.half_life = half_life_of(memory)
    status.noise = noise_of(noise)
    status.discount = 0.5 ** (1 / (status.half_life * status.capacity))
    steer_ranking(
        steering.ranking.state, status.discount, status.noise * status.rate, LEAST_NOISE * status.rate
    )


@inlined
def _score_step(steering: Steering, requests: np.ndarray, ends: np.ndarray, log: SlotLog, step: int) -> None:
    status = steering.status[0]
    for i in range(ends[step - 1] if step else 0, ends[step]):
        hit = steering.held[requests[i]]
        serve_shadows(steering.shadows, status.capacity, status.served, requests[i], hit)
        status.hits += hit
        status.served += 1
    first_write = log.stops[step - 1] if step else 0
    for write in range(first_write, log.stops[step]):
        steering.held[steering.contents[log.slots[write]]] = 0
        steering.held[log.files[write]] = 1
        steering.contents[log.slots[write]] = log.files[write]
    status.fetches += status.loaded
    status.loaded = log.stops[step] - first_write


_rank_steps = as_helper(rank_steps)


@kernel
def serve_window(steering: Steering, requests: np.ndarray, ends: np.ndarray, log: SlotLog, first: int) -> int:
    """Serve steps from `first` until one completes the window, or the log has no room. Returns the next step."""
    status = steering.status[0]
    closes_at = (ends[first - 1] if first else 0) + status.opened + status.window - status.served
    last = first
    while last + 1 < len(ends) and ends[last] < closes_at:
        last += 1
    state, files, cached, candidates, deferred, queue = steering.ranking
    done = _rank_steps(
        state,
        files,
        cached,
        candidates,
        deferred,
        queue,
        requests,
        ends[: last + 1],
        NO_NOISES,
        log.slots,
        log.files,
        log.stops,
        first,
    )
    for step in range(first, done):
        _score_step(steering, requests, ends, log, step)
    return done


@kernel
def window_is_over(statuses: np.ndarray) -> bool:
    """Whether it is time for `close_window`."""
    status = statuses[0]
    return status.served - status.opened >= status.window


@kernel
def close_window(steering: Steering) -> float:
    """Fold the window into the running means, write the observation, and return the reward.

    That is the window's hit ratio less that of the shadow that led before it. Traffic moves both alike, so the
    difference is far quieter than either.
    """
    status = steering.status[0]
    tally = steering.shadows.tally
    means = steering.means
    length = status.served - status.opened
    status.opened = status.served
    status.windows += length > 0
    fading = status.discount ** float(length)
    status.memory = status.memory * fading + (length if fading == 1 else (1 - fading) / (1 - status.discount))
    status.sampled = 0.0
    for age in range(N_AGES):
        status.sampled += tally[FIRST_AGE + age]
    reward = (tally[OWN_HITS] - tally[leading_shadow(means[2])]) / max(status.sampled, 1.0)
    for shadow in range(N_SHADOWS):
        steering.shadow_rewards[shadow] = tally[shadow] / max(status.sampled, 1.0)
    for column in range(len(tally)):
        for span in range(len(SPANS) if status.sampled else 0):
            change = tally[column] / status.sampled - means[span, column]
            means[span, column] += change / min(SPANS[span], status.windows)
        tally[column] = 0
    describe(status, means, steering.observation)
    return reward
