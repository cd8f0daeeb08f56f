"""`cache-gym train cache`: PPO with the per-file network on `Cache-v0`."""

import functools
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from agents.held_out import Split
from agents.isolation import isolated
from agents.training import per_file_ppo, train_and_save
from cache_gym import checks
from cache_gym.envs.cache import CacheEnv
from cache_gym.evaluation.comparison import compare
from cache_gym.evaluation.runs import Runs
from cache_gym.problem.capacity import Capacity, resolve_capacity
from cache_gym.problem.periods import Periods, resolve_periods
from cache_gym.progress import Progress
from cache_gym.traces.generators import DEFAULT_TRACE
from cache_gym.traces.trace import Trace

STEPS = 150_000
_MOST_FILES = 256
_EPISODE = 5000
_LEAST_PERIOD = 10  # one request's reward is too noisy to learn from


def train_cache(
    traces: Sequence[Any],
    out: str | os.PathLike[str],
    *,
    steps: int = STEPS,
    seed: int = 0,
    capacity: Capacity | None = None,
    requests_per_step: Periods = 1,
    switch_cost: float = 0.0,
    tensorboard: str | os.PathLike[str] | None = None,
    reader: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
    test: bool = True,
) -> list[Runs]:
    """Train, save to `out`, and compare with the untrained network and the baselines on held-out requests."""
    steps, seed = checks.whole_number("steps", steps), checks.whole_number("seed", seed, minimum=0)
    splits = [Split(source, reader) for source in traces or [DEFAULT_TRACE]]
    n_files = min(_MOST_FILES, *(split.whole.n_files for split in splits))
    periods = np.array(resolve_periods(requests_per_step), ndmin=1)
    makers = []
    for split in splits:
        # A sample of the files, with capacity and periods in proportion, behaves like the whole cache.
        scale = n_files / split.whole.n_files
        size = max(1, round(resolve_capacity(capacity, split.whole.n_files) * scale))
        period = np.maximum(np.rint(periods * scale), 1 if switch_cost else _LEAST_PERIOD).tolist()
        episodes = functools.partial(_episode, split, n_files)
        makers.append(functools.partial(CacheEnv, episodes, size, "scores", period, switch_cost))
    with isolated():
        model = per_file_ppo(makers, steps, seed, switch_cost, tensorboard)
        policies = train_and_save(model, steps, out, progress)
        if not test:
            return []
        policies |= {name: name for name in ("lru", "lfu", "ftpl", "best-static")}
        setting: dict[str, Any] = {
            "capacity": capacity,
            "requests_per_step": requests_per_step,
            "switch_cost": switch_cost,
        }
        return [
            runs
            for split in splits
            for runs in compare(policies, **setting, **split.test_arguments(), progress=progress)
        ]


def _episode(split: Split, n_files: int, seed: int) -> Trace:
    """Requests for random samples of `n_files` files, from random places in the training requests."""
    rng, trace = np.random.default_rng(seed), split.training(seed)
    span = _EPISODE * trace.n_files // n_files
    parts: list[np.ndarray] = []
    while sum(map(len, parts)) < _EPISODE:
        start = rng.integers(max(1, len(trace) - span + 1))
        requests = rng.permutation(trace.n_files)[trace.requests[start : start + span]]
        parts.append(requests[requests < n_files])
    return Trace(np.concatenate(parts)[:_EPISODE], n_files)
