"""Noticing that the traffic has changed kind: the features' means leave their usual range, and stay outside."""

from typing import NamedTuple

import numpy as np

from cache_gym.core.features.requests import N_FEATURES
from cache_gym.core.jit.compiled import inlined, subroutine
from cache_gym.core.jit.simd import load, store

_COUNTS = np.dtype([(name, "i8") for name in ("window", "requests", "usual_windows", "odd_windows")])
_LEAST_WINDOW = 1024  # requests
_LEAST_HISTORY = 24  # windows, before anything counts as odd
_SPAN = 32  # windows, of the usual means and variances
_LEAST_VARIANCE = 1e-4
_MOST_SURPRISE = 25  # of one feature, in variances, so that a few cannot decide alone
_ODD = 6  # mean surprise
_ODD_WINDOWS = 3  # in a row


class Watch(NamedTuple):
    """Each feature's sum over the present window, and the mean and variance of its means over the usual ones."""

    counts: np.ndarray
    sums: np.ndarray
    means: np.ndarray
    variances: np.ndarray

    @classmethod
    def new(cls, capacity: int) -> "Watch":
        """Before the first request, for a cache of this many files."""
        counts = np.zeros(1, _COUNTS)
        counts["window"] = max(_LEAST_WINDOW, 2 * capacity)
        return cls(counts, *np.zeros((3, N_FEATURES), np.float32))


@subroutine
def _end_window(watch: Watch) -> bool:
    counts = watch.counts[0]
    surprise = 0.0
    for i in range(N_FEATURES):
        step = watch.sums[i] / counts.window - watch.means[i]
        surprise += min(step**2 / (watch.variances[i] + _LEAST_VARIANCE), _MOST_SURPRISE) / N_FEATURES
    is_odd = counts.usual_windows >= _LEAST_HISTORY and surprise > _ODD
    counts.odd_windows = counts.odd_windows + 1 if is_odd else 0
    changed = counts.odd_windows == _ODD_WINDOWS
    if changed:
        counts.usual_windows = counts.odd_windows = 0
    if not counts.odd_windows:
        counts.usual_windows += 1
        pace = 1 / min(counts.usual_windows, _SPAN)
        for i in range(N_FEATURES):
            step = watch.sums[i] / counts.window - watch.means[i]
            watch.means[i] += pace * step
            watch.variances[i] = (1 - pace) * (watch.variances[i] + pace * step**2)
    counts.requests = 0
    for i in range(N_FEATURES):
        watch.sums[i] = 0
    return changed


@inlined
def has_changed(watch: Watch, features: np.ndarray) -> bool:
    """Take a request's features, and say whether they complete the evidence of a change."""
    store(watch.sums, 0, load(watch.sums, 0, N_FEATURES) + load(features, 0, N_FEATURES))
    watch.counts[0].requests += 1
    return watch.counts[0].requests == watch.counts[0].window and _end_window(watch)
