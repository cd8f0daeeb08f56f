"""Lets a policy record values about itself in bounded memory."""

from dataclasses import dataclass

import numpy as np

from cache_gym.problem.schedule import checkpoints


@dataclass(frozen=True, eq=False)
class Timeline:
    """Named values that a policy recorded about itself, after `requests[i]` requests."""

    requests: np.ndarray
    series: dict[str, np.ndarray]


class History:
    """Keeps a row of values at each of a horizon's checkpoints: the row of the step that covers it."""

    def __init__(self, horizon: int, width: int) -> None:
        self._marks = checkpoints(horizon)
        self._rows = np.zeros((len(self._marks), width))
        self._served = self._filled = 0

    def due(self, ends: np.ndarray) -> np.ndarray:
        """Move past a block. Returns the step that covers each checkpoint in it; `record` takes their rows."""
        start = self._served
        self._served = self._served + int(ends[-1])
        marks = self._marks[self._filled : np.searchsorted(self._marks, self._served, side="right")]
        return np.searchsorted(ends, marks - start)

    def record(self, rows: np.ndarray) -> None:
        """Store the rows of the steps that `due` named."""
        self._rows[self._filled : self._filled + len(rows)] = rows
        self._filled += len(rows)

    @property
    def requests(self) -> np.ndarray:
        """The checkpoints passed so far."""
        return self._marks[: self._filled]

    @property
    def rows(self) -> np.ndarray:
        """The values at those checkpoints."""
        return self._rows[: self._filled]

    def at(self, requests: np.ndarray) -> np.ndarray:
        """The rows of the first checkpoints at or after `requests`."""
        return self.rows[np.minimum(np.searchsorted(self.requests, requests), self._filled - 1)]
