"""What a policy is told before it starts, and how requests fall into steps."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cache_gym import checks
from cache_gym.errors import CacheGymError

Capacity = int | float | str
Periods = int | Sequence[int]

DEFAULT_CAPACITY = "10%"


def resolve_capacity(capacity: Capacity | None, n_files: int) -> int:
    """A capacity in files, from a number of files or a share of the catalogue (by default 10%)."""
    wanted = DEFAULT_CAPACITY if capacity is None else capacity
    return checks.amount("capacity", wanted, n_files, "files in the catalogue")


def resolve_periods(requests_per_step: Periods) -> int | tuple[int, ...]:
    """One period, or a tuple of them."""
    if isinstance(requests_per_step, str) or not isinstance(requests_per_step, Iterable):
        return checks.whole_number("requests_per_step", requests_per_step)
    periods = tuple(checks.whole_number("Each of requests_per_step", period) for period in requests_per_step)
    if not periods:
        raise CacheGymError("requests_per_step is an empty list. Give at least one period.")
    return periods[0] if len(set(periods)) == 1 else periods


@dataclass(frozen=True)
class Problem:
    """All that a policy may know in advance.

    :param n_files: N, the size of the catalogue.
    :param capacity: C, in files.
    :param horizon: T, the number of requests that this cache will see.
    :param requests_per_step: r, the requests between two updates; or periods, which repeat.
    :param switch_cost: D, the cost of fetching one file.
    :param whole_files: whether every configuration must be 0 or 1. If not, it may hold parts of files.
    :param users: k, the users of this cache. `horizon` and `requests_per_step` count all their requests.
    """

    n_files: int
    capacity: int
    horizon: int
    requests_per_step: int | tuple[int, ...] = 1
    switch_cost: float = 0.0
    whole_files: bool = False
    users: int = 1

    def __post_init__(self) -> None:
        n_files = checks.whole_number("n_files", self.n_files)
        checked = {
            "n_files": n_files,
            "capacity": resolve_capacity(self.capacity, n_files),
            "horizon": checks.whole_number("horizon", self.horizon),
            "requests_per_step": resolve_periods(self.requests_per_step),
            "switch_cost": checks.number("switch_cost", self.switch_cost),
            "users": checks.whole_number("users", self.users),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @property
    def periods(self) -> np.ndarray:
        """One cycle of step lengths."""
        return np.array(self.requests_per_step, np.int64, ndmin=1)

    @property
    def longest_step(self) -> int:
        """The most requests between two updates."""
        return min(int(self.periods.max()), self.horizon)

    @property
    def batch(self) -> float:
        """The length of the step that a typical request falls in: r, or Σr²/Σr. Learning rates scale by it."""
        periods = np.minimum(self.periods, self.horizon).astype(np.float64)
        return float(periods @ periods / periods.sum())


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
