"""What serving a block of requests came to."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Served:
    """Arrays with an entry for each request. A step's loads stand at its first request.

    It unpacks as the pair `hits, fetches`, which is all that a user's `serve` has to return.

    :param fetches: the files loaded since the step before.
    :param prefetches: those of them that had not just missed, and the first fill. None if not known.
    """

    hits: np.ndarray
    fetches: np.ndarray
    prefetches: np.ndarray | None = None

    @classmethod
    def of(cls, answer: "Served | tuple[np.ndarray, np.ndarray]") -> "Served":
        """What a `serve` method returned, in either form."""
        if isinstance(answer, Served):
            return answer
        hits, fetches = answer
        return cls(np.asarray(hits, np.float64), np.asarray(fetches, np.float64))

    def after(self, count: int) -> "Served":
        """A copy, without the first `count` requests."""
        prefetches = None if self.prefetches is None else self.prefetches[count:].copy()
        return Served(self.hits[count:].copy(), self.fetches[count:].copy(), prefetches)

    def __iter__(self) -> Iterator[np.ndarray]:
        return iter((self.hits, self.fetches))

    def __getitem__(self, position: int) -> np.ndarray:
        return (self.hits, self.fetches)[position]


PENDING = np.dtype([("fetches", "f8"), ("prefetches", "f8")])
"""The loads made after the last step, which are charged to the next."""


def pending_loads(first_fill: float) -> np.ndarray:
    """One `PENDING` record. The first fill is a prefetch, but not a fetch."""
    return np.array([(0.0, first_fill)], PENDING)
