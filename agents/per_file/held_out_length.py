"""Testing a model whose every step costs O(N), in a time that a user will wait for."""

import math
import warnings

import numpy as np

from cache_gym import checks
from cache_gym.problem.problem import Periods, resolve_periods
from cache_gym.progress import Progress, Watcher

_MOST_FILES_SCORED = 35_000_000  # by one model: some 15 seconds
_FILES_AN_OVERHEAD = 500  # a call of the network costs as much as this many more files
_LEAST_STEPS = 50
_MODELS = 2  # the trained and the untrained one, which are the first rows


def choose_length(
    asked: int | float | str | None, held_out: int, files: int, periods: Periods, runs: int
) -> int:
    """How many of the `held_out` requests or slots to test on.

    :param asked: a number, a share, or "all". By default a round number that keeps the test short.
    :param files: those that the model scores in a step.
    :param runs: how often it plays them.
    """
    if asked == "all":
        return held_out
    if asked is not None:
        return checks.amount("test_length", asked, held_out, "held-out requests", minimum=2)
    steps = max(_LEAST_STEPS, _MOST_FILES_SCORED / runs / (files + _FILES_AN_OVERHEAD))
    length = steps * float(np.mean(resolve_periods(periods)))
    unit = 10 ** int(math.log10(length))
    return held_out if held_out <= length else int(length // unit * unit)


def warn_if_cut(name: str, length: int, held_out: int, unit: str) -> None:
    """Say that a test is shorter than it could be."""
    if length < held_out:
        warnings.warn(
            f"The test on {name} is cut to the first {length:,} of {held_out:,} held-out {unit}, since this model is "
            "slow. --test-length all takes them all, and --no-test none.",
            stacklevel=3,
        )


def in_two_phases(watcher: Watcher, rows: int, about: str) -> Progress:
    """A comparison's progress as the phase of the slow models, and then that of the baselines."""
    report = watcher.phase(f"Testing the model on {about}")
    models_done = False

    def progress(done: float, total: float) -> None:
        nonlocal report, models_done
        row = done / total * rows
        if row > _MODELS + 1e-9 and not models_done:
            models_done = True
            report = watcher.phase(f"Testing the baselines on {about}")
        if models_done:
            report(row - _MODELS, rows - _MODELS)
        else:
            report(row, _MODELS)

    return progress
