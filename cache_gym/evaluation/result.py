"""What one replay measured."""

from dataclasses import dataclass, field

import numpy as np

CURVE_POINTS = 500


def checkpoints(horizon: int, points: int = CURVE_POINTS) -> np.ndarray:
    """At most `points` request counts, ending at `horizon`: evenly spaced, and denser at the start."""
    if horizon <= points:
        return np.arange(1, horizon + 1)
    early = np.geomspace(1, horizon, points // 5, endpoint=False)
    even = np.linspace(horizon, 0, points - points // 5, endpoint=False)
    return np.unique(np.ceil(np.concatenate([early, even]))).astype(np.int64)


@dataclass(frozen=True, eq=False)
class Curve:
    """Running totals after `requests[i]` requests, at a bounded number of points.

    :param ideal_hits: the hits of the C most probable files, if the trace's distribution is known.
    :param bound: the policy's guarantee on expected regret, if it has one in this setting.
    :param lower_bound: the regret that some trace forces on any policy, if known in this setting.
    """

    requests: np.ndarray
    hits: np.ndarray
    fetches: np.ndarray
    best_static_hits: np.ndarray
    switch_cost: float = 0.0
    ideal_hits: np.ndarray | None = None
    bound: np.ndarray | None = None
    lower_bound: np.ndarray | None = None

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


@dataclass(frozen=True, eq=False)
class Timeline:
    """Named values that a policy recorded about itself, after `requests[i]` requests."""

    requests: np.ndarray
    series: dict[str, np.ndarray]


def _plain(total: float) -> float:
    return int(total) if float(total).is_integer() else float(total)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """One policy's run on one trace. Totals are ints unless parts of files were cached.

    :param trained_on: the length of the prefix that was set aside for training, and is not scored.
    :param seconds: wall time, which on a first run includes compiling.
    :param details: what the policy's `report()` returned.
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
        regrets = self.curve.iid_regret
        return None if regrets is None else _plain(regrets[-1])

    @property
    def bound(self) -> float | None:
        """The policy's guarantee on expected regret, if it has one in this setting."""
        return None if self.curve.bound is None else float(self.curve.bound[-1])

    def __repr__(self) -> str:
        return (
            f"Result(policy={self.policy!r}, requests={self.requests}, capacity={self.capacity}, "
            f"hit_ratio={self.hit_ratio:.4f}, regret={self.regret:.1f}, fetches={self.fetches:.0f})"
        )
