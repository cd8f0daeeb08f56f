"""`Games`: any number of copies of a game whose observation has a row for each of a few files."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from cache_gym.core.jit.compiled import inlined
from cache_gym.core.jit.simd import aligned
from cache_gym.core.jit.state_list import StateList
from cache_gym.envs.shared.mixed_episodes import Episode


class Games(ABC):
    """Independent games, each paused at a decision or over. One compiled call steps them all.

    :param shape: that of an observation.
    :param tally: the type of a game's record. It has the requests `served` of `length`, the `hits`, the `count` of
        rows in use, and whether the game is `over`.
    """

    def __init__(self, copies: int, shape: tuple[int, ...], tally: np.dtype) -> None:
        self.states: StateList[Any] = StateList(copies)
        self.tally = np.zeros(copies, tally)
        self.observations = aligned(copies, *shape)
        self._numbers: list[np.ndarray | None] = [None] * copies

    def totals(self, name: str) -> np.ndarray:
        """A field of the tally for each copy, as a view."""
        return self.tally[name]

    def restart(self, copy: int, episode: Episode) -> None:
        """Start a copy afresh, and run it to its first decision."""
        self._numbers[copy] = None
        if episode.n_files > len(episode.requests):
            # No feature depends on the numbers, and a short episode then costs nothing for a large catalogue.
            numbers, requests = np.unique(episode.requests, return_inverse=True)
            self._numbers[copy] = numbers
            sizes = None if episode.sizes is None else episode.sizes[numbers]
            episode = episode._replace(requests=requests, n_files=len(numbers), sizes=sizes)
        self.tally[copy] = 0
        self.tally["length"][copy] = len(episode.requests)
        self._begin(copy, episode._replace(requests=np.array(episode.requests, np.int32)))

    def _for_each_row(self, write: Callable[..., None], unused: float = 0.0) -> np.ndarray:
        """A number for each row of every copy, from a kernel that takes the states, the tally and that array."""
        numbers = np.full(self.observations.shape[:-1], unused)
        if self.totals("count").any():
            write(self.states, self.tally, numbers)
        return numbers

    def _as_in_trace(self, copy: int, files: np.ndarray) -> np.ndarray:
        """A game's file numbers as the trace has them."""
        numbers = self._numbers[copy]
        return (files if numbers is None else numbers[files]).astype(np.int64)

    @abstractmethod
    def _begin(self, copy: int, episode: Episode) -> None:
        """Set a copy's state, and run it to its first decision."""

    @abstractmethod
    def step(self, actions: np.ndarray, resting: np.ndarray, hindsight: bool) -> np.ndarray:
        """Act in each copy that is not `resting`, and run it on to its next decision. Returns the rewards."""

    @abstractmethod
    def candidate_files(self, copy: int) -> np.ndarray:
        """The file numbers of the rows in use, for showing to people."""


@inlined
def wait_for(next_use: np.ndarray, last: int, now: int) -> float:
    """The requests from `now` until the file of the request at `last` is next needed, or infinity for never."""
    return next_use[last] - now if next_use[last] < len(next_use) else np.inf


@inlined
def clear_rows(observation: np.ndarray, first: int) -> None:
    """Make the rows from `first` on 0."""
    for row in range(first, observation.shape[0]):
        for column in range(observation.shape[1]):
            observation[row, column] = 0
