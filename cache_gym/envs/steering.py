"""A discounted-FTPL cache whose half-life and noise are set anew for each window of requests.

`CacheDiscount-v0` and `learned-ftpl` both run on it. Saved priors depend on the exact meaning of its
actions and observations.
"""

import math

import numpy as np

from cache_gym.core.compiled import inlined, kernel
from cache_gym.core.ranking import Ranking
from cache_gym.core.shadows import HALF_LIVES, N_AGES, N_SHADOWS, Shadows
from cache_gym.core.slots import SlotCache, SlotLog
from cache_gym.problem.bounds import ftpl_rate
from cache_gym.problem.problem import Problem

SHORTEST, LONGEST = 0.03, 3000.0  # half-lives, in capacities
LEAST_NOISE = 2.0**-8
PLAIN_FTPL = (1.0, 1.0)  # the action with no forgetting and the paper's noise

_SPANS = np.array([2.0, 8.0, 32.0, 256.0])  # of the running means, in windows
_PER_SPAN = N_SHADOWS + 2
OBSERVATION_SIZE = len(_SPANS) * _PER_SPAN + N_AGES + 8
# The action that gives each shadow's half-life.
PLACES = np.array([min(1.0, 2 * math.log(life / SHORTEST, LONGEST / SHORTEST) - 1) for life in HALF_LIVES])


def half_life_of(action: float) -> float:
    """The half-life in capacities: from 0.03 at −1 on a log scale towards 3000, and no forgetting from 1."""
    return math.inf if action >= 1 else SHORTEST * (LONGEST / SHORTEST) ** ((max(action, -1) + 1) / 2)


def noise_of(action: float) -> float:
    """The share of the paper's noise: from 1/256 at −1 on a log scale to all of it at 1."""
    return LEAST_NOISE ** ((1 - min(max(action, -1), 1)) / 2)


def default_window(problem: Problem) -> int:
    """Half a capacity, at least 32 requests, and enough to spread the O(N) cost of steering."""
    return max(32, problem.capacity // 2, problem.n_files // 512)


class Steering:
    """Call `steer`, then `advance` through a window, then `close_window`, and so on."""

    def __init__(self, problem: Problem, seed: int | None, window: int | None = None) -> None:
        rng = np.random.default_rng(seed)
        gamma = rng.standard_normal(problem.n_files)
        self.window = window or default_window(problem)
        self._capacity = problem.capacity
        self._rate = ftpl_rate(problem.n_files, problem.capacity, problem.horizon, problem.batch)
        self._ranking = Ranking(gamma, problem.capacity, self._rate)
        self.slot_cache = SlotCache(self._ranking.initial, problem.n_files)
        self._shadows = Shadows(self._rate * gamma, problem.capacity, rng)
        self._means = np.zeros((len(_SPANS), len(self._shadows.tally)))
        self.served = self.hits = self.fetches = self._windows = 0
        self._memory = 0.0  # the past requests, each at its present weight
        self.steer(*PLAIN_FTPL)

    def steer(self, memory: float, noise: float) -> None:
        """Take an action. Values outside [−1, 1] count as the nearer end."""
        self._action = min(max(memory, -1.0), 1.0), min(max(noise, -1.0), 1.0)
        self.half_life, self.noise = half_life_of(memory), noise_of(noise)
        self._discount = 0.5 ** (1 / (self.half_life * self._capacity))
        self._ranking.steer(self._discount, self.noise * self._rate, LEAST_NOISE * self._rate)

    def advance(self, requests: np.ndarray, ends: np.ndarray) -> SlotLog:
        """Serve the steps that end at `ends`."""
        log = self._ranking.advance(requests, ends)
        hits, fetches = self.slot_cache.serve(requests, ends, log)
        self._shadows.follow(requests, hits)
        self.served += len(requests)
        self.hits += int(np.count_nonzero(hits))
        self.fetches += int(fetches.sum())
        return log

    def close_window(self, length: int) -> tuple[np.ndarray, float]:
        """The observation and reward after a window of `length` requests (0 before the first).

        The reward is the window's hit ratio less that of the shadow that led before it. Traffic moves both
        alike, so the difference is far quieter than either.
        """
        fading = self._discount**length
        self._memory = self._memory * fading + (
            length if fading == 1 else (1 - fading) / (1 - self._discount)
        )
        self._windows += length > 0
        observation = np.empty(OBSERVATION_SIZE, np.float32)
        sizes = self._memory, self.served, self.window
        reward = _describe(
            self._shadows.tally,
            self._means,
            self._windows,
            *self._action,
            *sizes,
            self._capacity,
            self._rate,
            observation,
        )
        return observation, reward


@inlined
def _squash(value: float) -> float:
    return value / (1 + abs(value))


@inlined
def _leader(means: np.ndarray) -> int:
    best = N_SHADOWS - 2
    for shadow in range(N_SHADOWS):
        best = shadow if means[shadow] > means[best] else best
    return best


@kernel
def _describe(
    tally: np.ndarray,
    means: np.ndarray,
    windows: int,
    memory_action: float,
    noise_action: float,
    memory: float,
    served: int,
    window: int,
    capacity: int,
    rate: float,
    out: np.ndarray,
) -> float:
    """Fold a window's tally into the running means, clear it, and write the observation."""
    sampled = 0.0
    for age in range(N_AGES):
        sampled += tally[N_SHADOWS + 1 + age]
    reward = (tally[N_SHADOWS] - tally[_leader(means[2])]) / max(sampled, 1.0)
    for column in range(len(tally)):
        for span in range(len(_SPANS) if sampled else 0):
            means[span, column] += (tally[column] / sampled - means[span, column]) / min(
                _SPANS[span], windows
            )
        tally[column] = 0
    for span in range(len(_SPANS)):
        row, first = means[span], span * _PER_SPAN
        best, unit = row[_leader(row)], 0.08 / math.sqrt(min(_SPANS[span], max(windows, 1)))
        place = total = 0.0
        for shadow in range(N_SHADOWS):
            out[first + shadow] = 1 - 2 * _squash((best - row[shadow]) / (unit + 0.015))
            if shadow < len(PLACES):
                weight = math.exp(max(-200.0, (row[shadow] - best) / (unit / 4)))
                place, total = place + weight * PLACES[shadow], total + weight
        out[first + N_SHADOWS] = _squash((row[N_SHADOWS] - best) / (unit + 0.015))
        out[first + N_SHADOWS + 1] = place / total
    first = len(_SPANS) * _PER_SPAN
    for age in range(N_AGES):
        out[first + age] = 2 * math.sqrt(max(0.0, means[1, N_SHADOWS + 1 + age])) - 1
    out[-8], out[-7], out[-6] = memory_action, noise_action, 2 * means[1, _leader(means[1])] - 1
    out[-5] = math.tanh(math.log(0.01 + memory / capacity) / 5 - 0.5)
    out[-4] = math.tanh(math.log(0.1 + served / capacity) / 4 - 1)
    out[-3] = 2 * (1 + memory) / (1 + served) - 1
    out[-2], out[-1] = math.tanh(math.log(window / capacity) / 3), math.tanh(math.log(rate) / 2 - 1)
    return reward
