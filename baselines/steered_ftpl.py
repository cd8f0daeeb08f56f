"""FTPL whose discount is chosen as it runs."""

import warnings
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from cache_gym.core.slots import SlotLog
from cache_gym.envs.steering import LONGEST, PLAIN_FTPL, Steering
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


class SteeredFTPL(SlotPolicy):
    """Discounted FTPL whose half-life and noise a controller sets, after each window of requests.

    Guarantee: none by itself; `iawm` with plain FTPL gives it one. Cost: that of discounted FTPL, of the
    shadow caches, and of the controller once a window.
    """

    def __init__(self, controller: Controller) -> None:
        self.controller = controller

    def _fill(self, problem: Problem, seed: int | None) -> np.ndarray:
        self._steering = Steering(problem, seed)
        self._history = History(problem.horizon, 2)
        self._opened, self._failed = 0, False
        self.controller.reset(seed)
        self._open_window()
        return self._steering.slot_cache.contents

    def _open_window(self) -> None:
        steering = self._steering
        observation, reward = steering.close_window(steering.served - self._opened)
        self._opened = steering.served
        if self._failed:
            return
        action = np.asarray(self.controller.choose(observation, reward), np.float64)
        if not np.isfinite(action).all():
            self._failed = True
            warnings.warn(
                f"The discount learner gave a non-finite action after {steering.served} requests. "
                "Falling back to plain FTPL for the rest of the run.",
                RuntimeWarning,
                stacklevel=2,
            )
        steering.steer(*(PLAIN_FTPL if self._failed else action.tolist()))

    def advance(self, requests: np.ndarray, ends: np.ndarray) -> SlotLog:
        steering, logs, first, start = self._steering, [], 0, 0
        while first < len(ends):
            # A window closes with the first step that completes it.
            left = self._opened + steering.window - steering.served
            last = min(int(ends.searchsorted(start + left)), len(ends) - 1)
            steps = ends[first : last + 1] - start
            logs.append(steering.advance(requests[start : ends[last]], steps))
            if due := len(self._history.due(steps)):
                self._history.record(np.tile((min(steering.half_life, LONGEST), steering.noise), (due, 1)))
            if steps[-1] >= left:
                self._open_window()
            first, start = last + 1, ends[last]
        return SlotLog.joined(logs)

    def report(self) -> dict[str, float | Timeline]:
        """The half-life and noise over time (`choices`). No forgetting shows as 3000 capacities."""
        names = ("Half-life (capacities)", "Noise (share of FTPL's)")
        series = dict(zip(names, self._history.rows.T, strict=True))
        return {"choices": Timeline(self._history.requests, series)}
