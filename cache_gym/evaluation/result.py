"""What one replay measured."""

from dataclasses import dataclass, field

import numpy as np

from cache_gym.policy.history import Timeline


@dataclass(frozen=True, eq=False)
class Curve:
    """Running totals after `requests[i]` requests, at a bounded number of points.

    :param ideal_hits: the hits of the C most probable files, if the trace's distribution is known.
    :param bound: the policy's guarantee on expected regret, if it has one in this setting.
    :param lower_bound: the regret that some trace forces on any policy, if known in this setting. It is 0
        while the trace is too short for the bound to apply.

    `prefetches`, `origin` and `first_hits` are as in `Result`.
    """

    requests: np.ndarray
    hits: np.ndarray
    fetches: np.ndarray
    best_static_hits: np.ndarray
    switch_cost: float = 0.0
    ideal_hits: np.ndarray | None = None
    bound: np.ndarray | None = None
    lower_bound: np.ndarray | None = None
    prefetches: np.ndarray | None = None
    origin: np.ndarray | None = None
    first_hits: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.requests)

    @property
    def hit_ratio(self) -> np.ndarray:
        """Hits per request so far."""
        return self.hits / self.requests

    @property
    def reward(self) -> np.ndarray:
        """Hits, less the switching cost."""
        return self.hits - self.switch_cost * self.fetches

    @property
    def regret(self) -> np.ndarray:
        """The hits of the best static cache for the requests so far, less the reward."""
        return self.best_static_hits - self.reward

    @property
    def iid_regret(self) -> np.ndarray | None:
        """Regret against the C most probable files (Faizal et al. 2022, equation 2)."""
        return None if self.ideal_hits is None else self.ideal_hits - self.reward


def _plain(total: float) -> float:
    return int(total) if float(total).is_integer() else float(total)


def _last(totals: np.ndarray | None) -> float | None:
    return None if totals is None else _plain(totals[-1])


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """One policy's run on one trace. Totals are ints unless parts of files were cached.

    :param trained_on: the length of the prefix that was set aside for training, and is not scored.
    :param seconds: wall time, which on a first run includes compiling.
    :param details: what the policy's `report()` returned.
    :param prefetch: whether the policy was free to prefetch.

    `prefetches`, `origin` and `first_hits` are None in a result stored with format version 1. The first two are
    also None for a `BlockPolicy` whose `serve` gives only hits and fetches.
    """

    policy: str
    trace: str
    n_files: int
    capacity: int | tuple[int, ...]  # a tuple for a network's caches, if they differ
    seed: int | None
    curve: Curve
    seconds: float
    trained_on: int = 0
    details: dict[str, float | Timeline] = field(default_factory=dict)
    prefetch: bool = True

    @property
    def requests(self) -> int:
        """The number of requests scored."""
        return int(self.curve.requests[-1])

    @property
    def hits(self) -> float:
        """Requests served from the cache."""
        return _plain(self.curve.hits[-1])

    @property
    def hit_ratio(self) -> float:
        """Hits per request."""
        return self.hits / self.requests

    @property
    def fetches(self) -> float:
        """Files loaded after the first configuration."""
        return _plain(self.curve.fetches[-1])

    @property
    def prefetches(self) -> float | None:
        """Files loaded that had not just missed, the first fill included."""
        return _last(self.curve.prefetches)

    @property
    def origin(self) -> float | None:
        """Files brought from the origin: misses and prefetches."""
        return _last(self.curve.origin)

    @property
    def first_hits(self) -> float | None:
        """Hits on a file's first request, which no real cache could have."""
        return _last(self.curve.first_hits)

    @property
    def best_static_hits(self) -> float:
        """The hits of the best fixed configuration in hindsight."""
        return _plain(self.curve.best_static_hits[-1])

    @property
    def regret(self) -> float:
        """Best static hits, less hits, plus the switching cost."""
        return _plain(self.curve.regret[-1])

    @property
    def iid_regret(self) -> float | None:
        """Regret against the C most probable files, if the trace's distribution is known."""
        return _last(self.curve.iid_regret)

    @property
    def bound(self) -> float | None:
        """The policy's guarantee on expected regret, if it has one in this setting."""
        return None if self.curve.bound is None else float(self.curve.bound[-1])

    def __repr__(self) -> str:
        return (
            f"Result(policy={self.policy!r}, requests={self.requests}, capacity={self.capacity}, "
            f"hit_ratio={self.hit_ratio:.4f}, regret={self.regret:.1f}, fetches={self.fetches:.0f})"
        )
