"""The picture of what `learned-decay` learned."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cache_gym.evaluation.result import Result
from cache_gym.evaluation.runs import Runs
from cache_gym.policy.history import Timeline
from cache_gym.report.figures.canvas import DASHES, new_figure
from cache_gym.report.figures.comparisons import draw_bands, first_seeds, short_ticks, wrapped
from cache_gym.report.figures.looks import Styles
from cache_gym.report.figures.series import PLOTTED, timeline

_KINDS = ("first request", "second request", "later, gap below C", "later, gap above C")
# Shades of their own, as the others stand for policies.
_KIND_COLOURS = (
    "#440154",
    "#31688E",
    "#35B779",
    "#B8A100",
)


def has_learning(result: Result) -> bool:
    """Whether a result has the records that `learning_figure` draws."""
    return all(timeline(result, name) is not None for name in ("loss", "reuse_early", "reuse_late"))


def _draw_reuse(axes: Axes, curves: Timeline, result: Result, title: str) -> None:
    capacity: Any = 1 if result.in_bytes else result.capacity
    for position, kind in enumerate(_KINDS):
        values = curves.series.get(kind, np.full(len(curves.requests), np.nan))
        axes.plot(
            curves.requests / capacity,
            values,
            color=_KIND_COLOURS[position],
            linestyle=DASHES[position],
            label=kind,
        )
    axes.set(
        xscale="log", ylim=(0, 1.02), xlabel=f"Age, in {'requests' if result.in_bytes else 'capacities'}"
    )
    axes.set_title(title, fontsize=9.5)


def learning_figure(runs: Runs, group: Sequence[Runs], styles: Styles, title: str) -> Figure:
    """For the first seed: the predicted chance of reuse by age, early and late; the loss; and the hit ratios."""
    result = runs.results[0]
    early, late, loss = (timeline(result, name) for name in ("reuse_early", "reuse_late", "loss"))
    assert early is not None and late is not None and loss is not None  # noqa: PT018
    figure, (first, last, losses, ratios) = new_figure(2, 2, size=(8.4, 6.6))
    _draw_reuse(first, early, result, "Predicted after 5% of the requests")
    _draw_reuse(last, late, result, "Predicted at the end")
    first.set_ylabel("Chance of reuse by that age")
    first.legend(frameon=False, fontsize=8.5)
    looks = {
        "learned": {"color": styles[runs.policy]["color"]},
        "at the start": {"color": "0.5", "linestyle": "--"},
    }
    for name, values in loss.series.items():
        losses.plot(
            loss.requests,
            values,
            label=f"weights {name}" if name != "learned" else "learned weights",
            **looks.get(name, {}),
        )
    losses.set(xlim=(0, loss.requests[-1]), xlabel="Requests", ylabel="Log loss of a stored request")
    losses.legend(frameon=False, fontsize=8.5)
    short_ticks(losses)
    draw_bands(ratios, first_seeds(group), styles, PLOTTED["window_hit_ratio"])
    low, high = ratios.get_ylim()
    ratios.set_ylim(low, high + 0.08 * math.ceil(len(group) / 2) * (high - low))  # room for the legend
    ratios.legend(frameon=False, fontsize=8, ncols=2, loc="upper left", handlelength=3.6)
    figure.suptitle(
        f"What {wrapped(runs.policy, 70)} learned, seed {result.seed}\n{wrapped(title, 80)}", fontsize=10
    )
    return figure
