"""How a horizon is cut into a training prefix, blocks of steps, and checkpoints."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from cache_gym import checks
from cache_gym.errors import CacheGymError
from cache_gym.problem.problem import Problem

CURVE_POINTS = 500


class Schedule:
    """Cuts a problem's horizon into blocks of whole steps. The last step may be short."""

    def __init__(self, problem: Problem) -> None:
        self._cycle = np.cumsum(problem.periods)
        self._horizon = problem.horizon
        self._even = np.empty(0, np.int64)  # the last block of equal steps, for reuse
        self._step = 0
        self.served = 0

    def next_block(self, size: int) -> np.ndarray:
        """The ends of the next steps, counted from the block's start: about `size` requests, or one step."""
        cycle, left = self._cycle, self._horizon - self.served
        count = max(1, min(size, left) * len(cycle) // int(cycle[-1]))
        if len(cycle) == 1 and count * cycle[0] <= left:
            if len(self._even) != count:
                self._even = cycle[0] * np.arange(1, count + 1)
            ends = self._even
        else:
            turns, places = np.divmod(np.arange(self._step, self._step + count), len(cycle))
            ends = turns * cycle[-1] + cycle[places] - self.served
            ends = np.minimum(ends[: np.searchsorted(ends, left) + 1], left)
        self._step += len(ends)
        self.served += int(ends[-1])
        return ends


def chunks_of_steps(
    requests: np.ndarray, ends: np.ndarray, n_files: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """A block in parts so short that an array of N numbers for each of their steps stays small."""
    count, start = max(1, (1 << 16) // n_files), 0
    for first in range(0, len(ends), count):
        part = ends[first : first + count]
        yield requests[start : part[-1]], part - start
        start = part[-1]


def checkpoints(horizon: int, points: int = CURVE_POINTS) -> np.ndarray:
    """At most `points` request counts, ending at `horizon`: evenly spaced, and denser at the start."""
    if horizon <= points:
        return np.arange(1, horizon + 1)
    early = np.geomspace(1, horizon, points // 5, endpoint=False)
    even = np.linspace(horizon, 0, points - points // 5, endpoint=False)
    return np.unique(np.ceil(np.concatenate([early, even]))).astype(np.int64)


def training_prefix(train: int | float | str, length: int, name: str = "train") -> int:
    """How many of `length` requests to set aside, given as a number or a share."""
    prefix = checks.amount(name, train, length, "requests in the trace", minimum=0)
    if prefix >= length:
        raise CacheGymError(f"{name}={train} leaves none of the {length} requests to score. Lower it.")
    return prefix


class Parts(NamedTuple):
    """The first requests or slots that are offered for training, and how many are served before the scored ones."""

    train: int
    warmup: int

    @classmethod
    def of(cls, train: int | float | str, warmup: int | float | str, length: int) -> "Parts":
        """Given as numbers, or as shares of `length`."""
        return cls(training_prefix(train, length), training_prefix(warmup, length, "warmup"))

    @property
    def unscored(self) -> int:
        """Scoring starts after these."""
        return max(self.train, self.warmup)

    def cut(self, requests: Any, length: int | None = None) -> tuple[Any, Any, Any]:
        """The prefix for training, all that is served, and the part of that which is scored: at most `length`."""
        stop = None if length is None else self.unscored + length
        served = requests[self.unscored - self.warmup : stop]
        return requests[: self.train], served, served[self.warmup :]
