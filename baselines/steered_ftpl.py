"""FTPL whose discount is chosen as it runs."""

import functools
import warnings
from abc import abstractmethod
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from cache_gym.core.features.windows import LONGEST
from cache_gym.core.structures.slots import SlotLog
from cache_gym.envs.discount.env import memory_and_noise
from cache_gym.envs.discount.steering import (
    PLAIN_FTPL,
    Steering,
    close_window,
    serve_window,
    steer,
    window_is_over,
)
from cache_gym.policy.base import SlotPolicy
from cache_gym.policy.history import History, Timeline
from cache_gym.problem.problem import Problem


@runtime_checkable
class Controller(Protocol):
    """Plays `CacheDiscount-v0`, one window at a time, in a single episode."""

    def reset(self, seed: int | None) -> None:
        """Start afresh."""

    def choose(self, observation: np.ndarray, reward: float) -> ArrayLike:
        """The next window's action. `reward` is that of the last action, and 0 at the start."""


class Steered(SlotPolicy):
    """Discounted FTPL whose half-life and noise a subclass sets, after the first step that completes each window.

    Guarantee: none by itself; `iawm` with plain FTPL gives it one. Cost: that of discounted FTPL, of the
    shadow caches, and of one choice a window.
    """

    window: int | None = None

    def _fill(self, problem: Problem, seed: int | None) -> np.ndarray:
        self._steering = Steering.start(problem, seed, self.window)
        self._history = History(problem.horizon, 2)
        self._begin(seed)
        return self._steering.contents

    @abstractmethod
    def _begin(self, seed: int | None) -> None:
        """Start afresh, and take the first action."""

    @abstractmethod
    def _play(
        self, settings: np.ndarray, requests: np.ndarray, ends: np.ndarray, log: SlotLog, first: int
    ) -> int:
        """Serve some steps, and note the half-life and noise of each in `settings`. Returns the next step."""

    def advance(self, requests: np.ndarray, ends: np.ndarray) -> SlotLog:
        settings = np.empty((len(ends), 2))
        log = self._steering.advance(requests, ends, functools.partial(self._play, settings))
        self._history.record(np.minimum(settings[self._history.due(ends)], LONGEST))
        return log

    def report(self) -> dict[str, float | Timeline]:
        """The half-life and noise over time (`choices`). No forgetting shows as 3000 capacities."""
        names = ("Half-life (capacities)", "Noise (share of FTPL's)")
        series = dict(zip(names, self._history.rows.T, strict=True))
        return {"choices": Timeline(self._history.requests, series)}


class SteeredFTPL(Steered):
    """Steered by a `Controller`.

    :param window: as in `CacheDiscount-v0`.
    """

    def __init__(self, controller: Controller, window: int | None = None) -> None:
        self.controller = controller
        self.window = window

    def _begin(self, seed: int | None) -> None:
        self._failed = False
        self.controller.reset(seed)
        self._take_action(reward=0.0)

    def _take_action(self, reward: float) -> None:
        if self._failed:
            return
        steering = self._steering
        action = self.controller.choose(steering.observation.copy(), reward)
        memory, noise = memory_and_noise(action, discrete=False)
        if not abs(memory) + abs(noise) < np.inf:
            self._failed = True
            memory, noise = PLAIN_FTPL
            warnings.warn(
                f"The discount learner gave a non-finite action after {steering.read('served')} requests. "
                "Falling back to plain FTPL for the rest of the run.",
                RuntimeWarning,
                stacklevel=2,
            )
        steer(steering, memory, noise)

    def _play(
        self, settings: np.ndarray, requests: np.ndarray, ends: np.ndarray, log: SlotLog, first: int
    ) -> int:
        steering = self._steering
        done = serve_window(steering, requests, ends, log, first)
        settings[first:done] = steering.read("half_life"), steering.read("noise")
        if window_is_over(steering.status):
            self._take_action(close_window(steering))
        return done
