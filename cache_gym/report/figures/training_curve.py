"""A trainer's learning curve, as CSV and as a picture."""

import csv
import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cache_gym.files import atomic_path

_MOST_DRAWN = 100
_LEAST_SPAN = 0.4  # of the last value, so that a level curve looks level


class Point(NamedTuple):
    """The mean of a `measure` since the point before, after so many `steps` and `seconds` of training."""

    phase: str
    steps: int
    seconds: float
    measure: str
    value: float


def write_curve(points: Sequence[Point], path: Path) -> None:
    """Write a row for each point, atomically."""
    with atomic_path(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([Point._fields, *points])


def draw_curve(points: Sequence[Point], title: str, path: Path) -> None:
    """Write a PNG with a panel for each phase. A long curve is drawn pale, under its means."""
    from matplotlib.ticker import MaxNLocator

    from cache_gym.report.figures.canvas import COLOURS, new_figure, save_figure
    from cache_gym.report.figures.comparisons import short_ticks, wrapped

    phases = list(dict.fromkeys((point.phase, point.measure) for point in points))
    figure, panels = new_figure(1, len(phases), size=(1.6 + 4 * len(phases), 3.6))
    for axes, (phase, measure) in zip(panels, phases, strict=True):
        own = np.array([(point.steps, point.value) for point in points if point.phase == phase])
        together = math.ceil(len(own) / _MOST_DRAWN)
        means = np.array(
            [own[first : first + together].mean(axis=0) for first in range(0, len(own), together)]
        )
        axes.plot(*own.T, color=COLOURS[0], alpha=0.2, linewidth=0.7)
        axes.plot(*means.T, color=COLOURS[0], marker="." if len(means) < 30 else "")
        low, high = axes.get_ylim()
        margin = max(0.0, _LEAST_SPAN * abs(means[-1, 1]) - (high - low)) / 2
        axes.set_ylim(low - margin, high + margin)
        axes.set(xlabel="Steps", ylabel=measure.capitalize())
        axes.set_title(phase if len(phases) > 1 else "", fontsize=10)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        short_ticks(axes)
    figure.suptitle(wrapped(title, 60), fontsize=10)
    save_figure(figure, path.with_suffix(""), ["png"])
