"""`cache-gym train cache`: the per-file network on `Cache-v0`. Without a shortlist it is trained by PPO alone."""

import functools
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from agents.eviction.train import Material, checked_rows, train_on_shortlist
from agents.models.isolation import isolated
from agents.per_file.held_out_length import choose_length, in_two_phases, warn_if_cut
from agents.training.held_out import RIVALS, TEST_SEEDS, HeldOut, fingerprints
from agents.training.job import Job
from agents.training.ppo import per_file_ppo, train_and_save
from agents.training.run import TrainingRun
from cache_gym.envs.cache.env import CacheEnv
from cache_gym.envs.shortlist.choosing import warn_if_large
from cache_gym.envs.shortlist.env import ROWS
from cache_gym.errors import CacheGymError
from cache_gym.evaluation.comparison import compare
from cache_gym.evaluation.runs import Runs
from cache_gym.problem.capacity import Capacity, resolve_capacity
from cache_gym.problem.problem import Periods, resolve_periods
from cache_gym.traces.trace import Trace

STEPS = 150_000
_MOST_FILES = 256
_EPISODE = 5000
_LEAST_PERIOD = 10  # one request's reward is too noisy to learn from


def train_cache(
    traces: Sequence[Any],
    out: str | os.PathLike[str],
    *,
    capacity: Capacity | Sequence[Capacity] | None = None,
    requests_per_step: Periods = 1,
    switch_cost: float = 0.0,
    test_length: int | float | str | None = None,
    prefetch_cost: float = 0.0,
    shortlist: int | None = None,
    suite: bool = False,
    **options: Any,
) -> list[Runs]:
    """Train, save to `out`, and compare with the untrained network and the baselines on held-out requests.

    :param test_length: the requests to test on, a share of those held out, or `"all"`. By default as many as the
        model serves in well under a minute.
    :param shortlist: K, to train as `train_eviction` does, on a shortlist. It then takes several capacities, and is
        tested on all that is held out.
    :param suite: with a shortlist, train on the suite's training split instead, and test on its test split.
    :param options: those of `Job`.
    """
    job = Job(out, **options)
    costs: dict[str, Any] = {"switch_cost": switch_cost, "prefetch_cost": prefetch_cost}
    if shortlist is not None:
        rows = checked_rows(shortlist, test_length)
        material = Material(job, traces, capacity, suite)
        conditions = {"requests_per_step": resolve_periods(requests_per_step), **costs}
        return train_on_shortlist(material, rows, conditions)
    if suite:
        raise CacheGymError(
            f"--suite needs a shortlist, since its catalogues are large. Add --shortlist {ROWS}."
        )
    if isinstance(capacity, Sequence) and not isinstance(capacity, str):
        raise CacheGymError(f"Several capacities need a shortlist. Add --shortlist {ROWS}, or give one.")
    logs = job.divide(traces)
    setting: dict[str, Any] = {"capacity": capacity, "requests_per_step": requests_per_step, **costs}
    makers = _makers(logs, capacity, requests_per_step, costs)
    lengths = [_test_length(log, test_length, requests_per_step) for log in logs]
    known_by = {"trainer": "cache", "shortlist": None, "traces": fingerprints(logs)} | setting
    known_by["capacity"] = [resolve_capacity(capacity, log.whole.n_files) for log in logs]
    run = TrainingRun(job, known_by, STEPS)
    warn_if_large(
        max(log.whole.n_files for log in logs),
        f"Give --shortlist {ROWS} (in Python, shortlist={ROWS}).",
    )
    with isolated():
        model = per_file_ppo(makers, run, any(costs.values()))
        policies = train_and_save(model, run, [log.training(job.seed) for log in logs])
        if not job.test:
            return []
        policies |= {name: name for name in (*RIVALS, "lfu", "ftpl", "best-static")}
        comparison: list[Runs] = []
        for log, length in zip(logs, lengths, strict=True):
            if test_length is None:
                warn_if_cut(log.whole.name, length, log.held_out, "requests")
            comparison += compare(
                policies,
                **setting,
                **log.test_arguments(),
                length=length,
                progress=in_two_phases(job.watching, len(policies), f"{length:,} requests"),
                finished=job.watching.finished,
            )
        return comparison


def _test_length(log: HeldOut, asked: int | float | str | None, periods: Periods) -> int:
    runs = len(TEST_SEEDS) if log.fresh else 1
    return choose_length(asked, log.held_out, log.whole.n_files, periods, runs)


def _makers(
    logs: Sequence[HeldOut],
    capacity: Capacity | None,
    requests_per_step: Periods,
    costs: Mapping[str, Any],
) -> list[Callable[[], CacheEnv]]:
    """For each trace, what makes its training environment."""
    n_files = min(_MOST_FILES, *(log.whole.n_files for log in logs))
    periods = np.array(resolve_periods(requests_per_step), ndmin=1)
    makers: list[Callable[[], CacheEnv]] = []
    for log in logs:
        # A sample of the files, with capacity and periods in proportion, behaves like the whole cache.
        scale = n_files / log.whole.n_files
        size = max(1, round(resolve_capacity(capacity, log.whole.n_files) * scale))
        period = np.maximum(np.rint(periods * scale), 1 if any(costs.values()) else _LEAST_PERIOD).tolist()
        episodes = functools.partial(_episode, log, n_files)
        makers.append(functools.partial(CacheEnv, episodes, size, "scores", period, **costs))
    return makers


def _episode(log: HeldOut, n_files: int, seed: int) -> Trace:
    """Requests for random samples of `n_files` files, from random places in the training requests."""
    rng = np.random.default_rng(seed)
    trace = log.training(seed)
    span = _EPISODE * trace.n_files // n_files
    parts: list[np.ndarray] = []
    while sum(map(len, parts)) < _EPISODE:
        start = rng.integers(max(1, len(trace) - span + 1))
        requests = rng.permutation(trace.n_files)[trace.requests[start : start + span]]
        parts.append(requests[requests < n_files])
    return Trace(np.concatenate(parts)[:_EPISODE], n_files)
