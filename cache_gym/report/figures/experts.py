"""The picture of what `iawm` and `learned-ftpl` chose."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from cache_gym.evaluation.runs import Runs
from cache_gym.policy.history import Timeline
from cache_gym.report.figures.canvas import new_figure
from cache_gym.report.figures.comparisons import draw_bands, first_seeds, wrapped
from cache_gym.report.figures.looks import Styles
from cache_gym.report.figures.series import PLOTTED, timeline

_SETTLED = 0.1  # the share of the trace after which the weights must still move, to be worth a panel
_LEAST_MOVE = 0.2


def _side_legend(axes: Axes) -> None:
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize=9, handlelength=3.6)


def _steady_weights(weights: Timeline) -> str | None:
    """The weights in a sentence, or None if they move too much for that."""
    late = weights.requests >= _SETTLED * weights.requests[-1]
    if max(np.ptp(values[late]) for values in weights.series.values()) >= _LEAST_MOVE:
        return None
    name, values = max(weights.series.items(), key=lambda item: item[1][late].mean())
    return f"After the first tenth the weights barely move: {name} has {values[late].mean():.0%}."


def _draw_weights(axes: Axes, weights: Timeline, leader: Timeline | None) -> None:
    """The weights, stacked. All but the nine heaviest experts share one band."""
    names = list(weights.series)
    table = np.array(list(weights.series.values()))
    spans = np.diff(weights.requests, prepend=0)
    shown = np.sort(np.argsort(-(table @ spans), kind="stable")[:9])
    # Shades of their own, since the other colours stand for policies.
    colours: list[Any] = list(colormaps["viridis"](np.linspace(0, min(0.95, 0.3 * len(shown)), len(shown))))
    bands = list(table[shown])
    labels = [wrapped(names[expert]) for expert in shown]
    if len(shown) < len(names):
        bands = [*bands, np.delete(table, shown, axis=0).sum(axis=0)]
        labels = [*labels, "others"]
    colours.append("0.8")
    axes.stackplot(weights.requests, bands, labels=labels, colors=colours, edgecolor="white", linewidth=0.2)
    if leader is not None:
        place = {expert: position for position, expert in enumerate(shown)}
        ends = np.flatnonzero(np.diff(leader.series["leader"], append=-1))
        followed = [colours[place.get(expert, -1)] for expert in leader.series["leader"][ends]]
        stops = leader.requests[ends]
        axes.bar(stops, 0.07, -np.diff(stops, prepend=0), 1.04, align="edge", color=followed, linewidth=0)
    axes.set_yticks([0, 0.5, 1.075], ["0", "0.5", "followed"])
    axes.set(ylim=(0, 1.11), ylabel="Weight")
    _side_legend(axes)


def experts_figure(runs: Runs, group: Sequence[Runs], styles: Styles, title: str | None = None) -> Figure:
    """For the first seed: what a learner chose, if there is one; the experts' weights, if they move; and hit ratios."""
    result = runs.results[0]
    weights = timeline(result, "weights")
    choices = timeline(result, "choices")
    assert weights is not None
    steady = _steady_weights(weights)
    steered = {} if choices is None else choices.series
    heights = [1.0] * len(steered) + ([] if steady else [1.8]) + [2.4]
    figure, panels = new_figure(
        len(heights), size=(8, 1.25 * sum(heights) + 0.8), sharex=True, height_ratios=heights
    )
    for axes, (name, values) in zip(panels, steered.items(), strict=False):
        assert choices is not None
        axes.plot(choices.requests, values, color=styles[runs.policy]["color"], linewidth=1.2)
        axes.set(yscale="log", ylabel=wrapped(name, 14))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 3) if values.max() < 300 * values.min() else (1,)))
        axes.yaxis.set_minor_formatter("")
    if steady is None:
        _draw_weights(panels[-2], weights, timeline(result, "leader"))
    draw_bands(panels[-1], first_seeds(group), styles, PLOTTED["window_hit_ratio"])
    _side_legend(panels[-1])
    lines = [f"{runs.policy}, seed {result.seed}", title or runs.trace, steady]
    panels[0].set_title("\n".join(wrapped(line, 76) for line in lines if line), fontsize=10)
    return figure
