"""What the discount learner observes, against a slow twin written from the manual."""

import math

import numpy as np
import pytest

from cache_gym import Problem, load_trace
from cache_gym.envs.discount.steering import Steering, close_window, half_life_of, steer
from cache_gym.problem.bounds import ftpl_rate

N, C, WINDOW = 40, 5, 32
HALF_LIVES = np.array([0.1, 0.5, 2.5, 12, 60, 300, math.inf])
PLACES = np.minimum(1, 2 * np.log(HALF_LIVES / 0.03) / np.log(1e5) - 1)
SPANS = (2, 8, 32, 256)


def shadow_hits_and_ages(requests, noise):
    """For each request, a row of the eight shadows' hits and the seven bins of reuse time."""
    first = list(np.argsort(noise)[-C:])
    caches, rows = [list(first) for _ in range(8)], []
    for time, file in enumerate(requests):
        past = np.flatnonzero(requests[:time] == file)
        age = sum(time - past[-1] > C * 4.0**power for power in range(-1, 4)) if len(past) else 6
        rows.append([file in cache for cache in caches] + [age == bin for bin in range(7)])
        times = np.arange(time + 1)
        scores = [
            np.bincount(requests[: time + 1], 2.0 ** ((times - time) / (life * C)), N) for life in HALF_LIVES
        ]
        for cache, score in zip(caches, [*scores, scores[-1] + noise], strict=True):
            lowest = min(cache, key=score.__getitem__)
            if file not in cache and score[file] > score[lowest]:
                cache[cache.index(lowest)] = file
    return np.array(rows, float)


def squash(value):
    return value / (1 + np.abs(value))


def observation_of(shadows, own, ages, windows, action, memory, rate):
    parts = []
    for span, row, real in zip(SPANS, shadows, own, strict=True):
        unit = 0.08 / math.sqrt(min(span, windows))
        weights = np.exp((row[:7] - row.max()) / (unit / 4))
        parts += [
            *(1 - 2 * squash((row.max() - row) / (unit + 0.015))),
            squash((real - row.max()) / (unit + 0.015)),
        ]
        parts.append(weights @ PLACES / weights.sum())
    served = windows * WINDOW
    parts += [*(2 * np.sqrt(ages[1]) - 1), *action, 2 * shadows[1].max() - 1]
    parts += [math.tanh(math.log(0.01 + memory / C) / 5 - 0.5), math.tanh(math.log(0.1 + served / C) / 4 - 1)]
    return [
        *parts,
        2 * (1 + memory) / (1 + served) - 1,
        math.tanh(math.log(WINDOW / C) / 3),
        math.tanh(math.log(rate) / 2 - 1),
    ]


def test_the_observation_and_reward_equal_their_twin():
    requests = load_trace(f"drift:n_files={N},lifetime=200,length={20 * WINDOW}").requests
    rate = ftpl_rate(N, C, len(requests))
    twin = shadow_hits_and_ages(requests, rate * np.random.default_rng(3).standard_normal(N))
    steering = Steering.start(Problem(N, C, len(requests)), 3)
    means, memory = np.zeros((4, 16)), 0.0
    for window, action in enumerate(np.random.default_rng(0).uniform(-1, 1, (20, 2)), start=1):
        span = slice((window - 1) * WINDOW, window * WINDOW)
        hits_before = steering.read("hits")
        steer(steering, *action)
        steering.advance(requests[span], np.arange(1, WINDOW + 1))
        reward = close_window(steering)
        # Ties leave the shadow without forgetting free to choose, so take its hits as they were.
        now = np.append(twin[span].mean(axis=0), (steering.read("hits") - hits_before) / WINDOW)
        counted = means[0, 6] + (steering.means[0, 6] - means[0, 6]) * min(2, window)
        assert counted == pytest.approx(now[6], abs=0.2)
        now[6] = counted
        assert steering.shadow_rewards == pytest.approx(now[:8])
        leader = max([6, *range(8)], key=means[2].__getitem__)
        assert reward == pytest.approx(now[-1] - now[leader])
        means += (now - means) / np.minimum(SPANS, window)[:, None]
        for _ in range(WINDOW):
            memory = memory * 0.5 ** (1 / (half_life_of(action[0]) * C)) + 1
        expected = observation_of(means[:, :8], means[:, -1], means[:, 8:15], window, action, memory, rate)
        assert steering.observation == pytest.approx(expected, abs=1e-5)
