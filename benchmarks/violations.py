"""A seeded search for a small problem on which a policy's mean regret is above the bound that it draws."""

import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from cache_gym import CacheGymError, Trace, make_policy, replay


class Finding(NamedTuple):
    """`excess` is the most by which mean regret, less three standard errors, passes the bound at any time."""

    setting: dict[str, Any]
    excess: float


def hard_requests(
    rng: np.random.Generator, n_files: int, capacity: int, length: int, period: int
) -> np.ndarray:
    """One file, a cycle, random files or two phases; request by request, or a whole step at a time."""
    files = rng.permutation(n_files)[: rng.choice([1, capacity + 1, 2 * capacity])]
    turns = [np.arange(length), rng.integers(len(files), size=length), np.arange(length) * 3 // length > 0]
    requests = files[turns[rng.integers(len(turns))].astype(int) % len(files)]
    return np.repeat(requests, rng.choice([1, period]))[:length]


def search_for_violations(policy: Any, n_cases: int, n_seeds: int) -> Iterator[Finding]:
    """A finding for each random case in which the policy draws a bound."""
    rng = np.random.default_rng(0)
    player = make_policy(policy)
    for _ in range(n_cases):
        n_files = int(rng.choice([2, 3, 5, 12, 30]))
        length = int(rng.choice([1, 4, 30, 400]))
        setting: dict[str, Any] = {
            "capacity": int(rng.integers(1, min(n_files, 6))),
            "requests_per_step": int(rng.choice([1, 1, 3, 10])),
            "switch_cost": float(rng.choice([0, 0, 0, 1, 30])),
            "prefetch": bool(rng.random() < 0.7),
        }
        trace = Trace(
            hard_requests(rng, n_files, setting["capacity"], length, setting["requests_per_step"]), n_files
        )
        with warnings.catch_warnings(action="ignore"):
            try:
                if replay(player, trace, **setting).bound is None:
                    continue
            except CacheGymError:  # a coded policy without prefetching
                continue
            curves = [replay(player, trace, seed=seed, **setting).curve for seed in range(n_seeds)]
        over = np.array([curve.regret - curve.bound for curve in curves])
        excess = over.mean(axis=0) - 3 * over.std(axis=0, ddof=1) / np.sqrt(n_seeds)
        yield Finding(
            setting | {"requests": trace.requests[:20].tolist(), "n_files": n_files}, excess.max() - 1e-9
        )
