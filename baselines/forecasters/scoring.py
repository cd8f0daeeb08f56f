"""A forecaster's accuracy and prediction error, as Ler (2024, section 6.2.1) defines them."""

import copy
from typing import Any

import numpy as np

from baselines.forecasters.base import Forecaster, make_forecaster
from cache_gym.policy.history import History, Timeline
from cache_gym.problem.schedule import Parts, chunks_of_steps
from cache_gym.traces.load import load_trace


class Scorecard:
    """How often the most likely file was the one requested, and the mean of ‖x − x̃‖²."""

    def __init__(self, horizon: int) -> None:
        self._history = History(horizon, 3)
        self._totals = np.zeros(3)  # right guesses, squared error, requests

    def add(self, forecasts: np.ndarray, requests: np.ndarray, ends: np.ndarray) -> None:
        """Score the forecast made before each step against each of that step's requests."""
        steps = np.searchsorted(ends, np.arange(len(requests)), side="right")
        given = forecasts[steps, requests]
        right = (forecasts.argmax(axis=1)[steps] == requests) & (given > 0)
        errors = np.einsum("sn,sn->s", forecasts, forecasts)[steps] + 1 - 2 * given
        # One running sum, so that the last digits do not depend on where blocks end.
        totals = np.vstack([self._totals, np.transpose([right, errors, np.ones(len(steps))])]).cumsum(axis=0)[
            1:
        ]
        self._history.record(totals[ends[self._history.due(ends)] - 1])
        self._totals = totals[-1]

    def report(self) -> dict[str, float | Timeline]:
        """`accuracy`, `prediction_error`, and the running means of both (`forecast`)."""
        names = ("accuracy", "prediction_error")
        rows = self._history.rows
        means = dict(zip(names, (self._totals[:2] / max(self._totals[2], 1)).tolist(), strict=True))
        running = dict(zip(names, rows[:, :2].T / rows[:, 2], strict=True))
        return {**means, "forecast": Timeline(self._history.requests, running)}


def score_forecaster(
    forecaster: str | Forecaster | type,
    trace: Any,
    train: int | float | str | None = None,
    seed: int | None = 0,
    one_hot: bool | None = None,
    warmup: int | float | str = 0,
) -> dict[str, float | Timeline]:
    """A forecaster's `accuracy` and `prediction_error`. `train` and `warmup` are as in `replay`."""
    made = make_forecaster(copy.deepcopy(forecaster), one_hot)
    whole = load_trace(trace, seed=seed)
    parts = Parts.of(made.training_share if train is None else train, warmup, len(whole))
    prefix, served, scored = parts.cut(whole.requests)
    if made.offline:
        made.foresee(served)
    if len(prefix):
        made.fit(prefix.copy())
    made.reset(whole.n_files, seed)
    for requests, ends in chunks_of_steps(served, np.arange(1, parts.warmup + 1), whole.n_files):
        made.follow(requests, ends)
    scorecard = Scorecard(len(scored))
    for requests, ends in chunks_of_steps(scored, np.arange(1, len(scored) + 1), whole.n_files):
        scorecard.add(np.vstack([made.predict(), made.follow(requests, ends)[:-1]]), requests, ends)
    return scorecard.report()
