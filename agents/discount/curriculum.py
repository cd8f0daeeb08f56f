"""The generated traffic that the prior is trained on: random mixtures, at random sizes.

The oscillator and `regimes` generators are left out, for testing the online updates.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator

from agents.training.curriculum import echoed, log_uniform
from cache_gym.envs.discount.env import DiscountEnv
from cache_gym.problem.problem import Problem
from cache_gym.traces import generators


def _popular(rng: Generator, capacity: int, length: int) -> np.ndarray:
    """Zipf requests whose ranking is fixed, drifts, jumps, or comes in shots."""
    size = int(capacity * log_uniform(rng, 3, 150))
    alpha = rng.uniform(0.4, 1.15)
    lifetime = capacity * log_uniform(rng, 5, 3000)
    kind = rng.choice(4, p=(0.3, 0.25, 0.2, 0.25))
    if kind == 0:
        return generators.zipf(rng, size, alpha, length).requests
    if kind == 1:
        return generators.drift(rng, size, alpha, max(lifetime, length / 40), length).requests
    if kind == 2:
        shift = max(1, int(capacity * log_uniform(rng, 0.2, 3)))
        return generators.changing_popularity(rng, size, alpha, int(lifetime), shift, length).requests
    return generators.shot_noise(rng, size, alpha, lifetime / 5, length).requests


def _loop(rng: Generator, capacity: int, length: int) -> np.ndarray:
    return np.arange(length) % max(2, int(capacity * log_uniform(rng, 0.3, 12)))


def _scan(rng: Generator, capacity: int, length: int) -> np.ndarray:
    return np.arange(length) % (100 * capacity)


def _with_echoes(rng: Generator, requests: np.ndarray, capacity: int) -> np.ndarray:
    """Replace some requests by a repeat of a recent one."""
    typical_lag = capacity * log_uniform(rng, 0.03, 10)
    lags = 1 + rng.lognormal(np.log(typical_lag), rng.uniform(0.5, 2), len(requests))
    return echoed(requests, lags, rng.random(len(requests)) < log_uniform(rng, 0.05, 0.85))


def _mixture(rng: Generator, capacity: int, length: int) -> np.ndarray:
    """Streams with their own files, interleaved request by request or in bursts."""
    streams: list[Callable[[Generator, int, int], np.ndarray]] = [_loop if rng.random() < 0.12 else _popular]
    streams += [
        stream for stream, chance in ((_popular, 0.3), (_loop, 0.2), (_scan, 0.35)) if rng.random() < chance
    ]
    burst = 1 if rng.random() < 0.5 else max(1, int(capacity * log_uniform(rng, 0.1, 20)))
    turns = rng.choice(len(streams), length // burst + 1, p=rng.dirichlet(np.full(len(streams), 1.5)))
    turns = np.repeat(turns, burst)[:length]
    requests = np.zeros(length, np.int64)
    for number, stream in enumerate(streams):
        if count := int(np.count_nonzero(turns == number)):
            requests[turns == number] = stream(rng, capacity, count) + number * 150 * capacity
    return _with_echoes(rng, requests, capacity) if rng.random() < 0.55 else requests


def draw_traffic(rng: Generator) -> tuple[np.ndarray, Problem]:
    """One episode: a mixture, or two that take turns."""
    capacity = int(log_uniform(rng, 4, 200))
    length = int(max(32, capacity / 2) * log_uniform(rng, 60, 1500))
    requests = _mixture(rng, capacity, length)
    if rng.random() < 0.3:
        second = np.arange(length) // int(length / log_uniform(rng, 2, 10)) % 2 == 1
        requests[second] = _mixture(rng, capacity, int(second.sum())) + rng.integers(2) * 600 * capacity
    used = np.cumsum(np.bincount(requests) > 0)
    return used[requests] - 1, Problem(max(int(used[-1]), 2 * capacity), capacity, length)


class CurriculumEnv(DiscountEnv):
    """`CacheDiscount-v0` with new traffic, catalogue and capacity in each episode."""

    def _draw(self, seed: int | None, options: dict[str, Any] | None) -> tuple[np.ndarray, Problem, int]:
        return *draw_traffic(self.np_random), int(self.np_random.integers(2**63))
