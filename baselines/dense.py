"""Scoring for policies that compute a whole configuration each step."""

from collections.abc import Callable

import numpy as np

from cache_gym.core.compiled import kernel
from cache_gym.core.projection import madow
from cache_gym.evaluation.problem import chunks_of_steps

Plan = Callable[[np.ndarray, np.ndarray], np.ndarray]


class DenseShelf:
    """Holds the configuration, rounded to whole files by Madow sampling if there is a `draw`.

    One uniform draw serves the whole run, so that a small change of the shares changes few files.
    """

    def __init__(self, first: np.ndarray, capacity: int, draw: float | None) -> None:
        self._held = first.astype(np.float64)
        if draw is not None:
            madow(self._held.copy(), capacity, draw, self._held)
        self._capacity, self._draw, self._unpaid = capacity, -1.0 if draw is None else draw, 0.0

    def configuration(self, whole: bool) -> np.ndarray:
        """The configuration as a new array, of int8 if it is `whole`."""
        return self._held.astype(np.int8 if whole else np.float64)

    def serve(self, requests: np.ndarray, ends: np.ndarray, plan: Plan) -> tuple[np.ndarray, np.ndarray]:
        """Hits and fetches by request. `plan(requests, ends)` gives the configuration after each step."""
        hits, fetches, start = np.empty(len(requests)), np.zeros(len(requests)), 0
        for part, steps in chunks_of_steps(requests, ends, len(self._held)):
            rules = self._capacity, self._draw, self._unpaid
            self._unpaid = _serve(
                self._held, *rules, part, steps, plan(part, steps), hits[start:], fetches[start:]
            )
            start += len(part)
        return hits, fetches


@kernel
def _serve(
    held: np.ndarray,
    capacity: int,
    draw: float,
    unpaid: float,
    requests: np.ndarray,
    ends: np.ndarray,
    plans: np.ndarray,
    hits: np.ndarray,
    fetches: np.ndarray,
) -> float:
    start = 0
    for step in range(len(ends)):
        fetches[start], unpaid = unpaid, 0.0
        for i in range(start, ends[step]):
            hits[i] = held[requests[i]]
        if draw >= 0:
            madow(plans[step], capacity, draw, plans[step])
        for file in range(len(held)):
            unpaid += max(0.0, plans[step, file] - held[file])
            held[file] = plans[step, file]
        start = ends[step]
    return unpaid
