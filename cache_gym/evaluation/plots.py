"""The figures of a comparison on one trace."""

import os
import re
import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter

from cache_gym.evaluation.comparison import Runs, by_trace
from cache_gym.evaluation.figures import label, line_styles, new_figure, save_figure
from cache_gym.evaluation.result import Curve, Result, Timeline
from cache_gym.evaluation.statistics import mean_and_interval

Styles = Mapping[str, Mapping[str, Any]]


def wrapped(text: object, width: int = 34) -> str:
    """Users' text for a legend or title, in lines of at most `width`."""
    return "\n".join(label(line) for line in textwrap.wrap(str(text), width))


def draw_bands(
    axes: Axes, group: Sequence[Runs], styles: Styles, value: Callable[[Curve], np.ndarray]
) -> None:
    """Each policy's mean of `value` with its 95% band. The first twentieth does not set the scale."""
    low, high = np.inf, -np.inf
    for runs in group:
        requests = runs.results[0].curve.requests
        mean, width = mean_and_interval([value(result.curve) for result in runs.results])
        width = np.nan_to_num(width)
        style = styles[runs.policy]
        axes.plot(requests, mean, label=wrapped(runs.policy), linewidth=1.6, **style)
        axes.fill_between(requests, mean - width, mean + width, color=style["color"], alpha=0.12, linewidth=0)
        settled = mean[requests >= requests[-1] / 20]
        low, high = min(low, settled.min()), max(high, settled.max())
    margin = max(0.1 * (high - low), 0.01)
    axes.set(xlim=(0, requests[-1]), ylim=(low - margin, high + margin), xlabel="Requests")
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))


def _title(group: Sequence[Runs]) -> str:
    first, seeds = group[0].results[0], len(group[0].results)
    spread = f"mean and 95% band over {seeds} seeds" if seeds > 1 else "one seed"
    return f"{wrapped(group[0].trace, 70)}\ncapacity {first.capacity} of {first.n_files:,} files; {spread}"


def _legend(axes: Axes, extra: Sequence[Line2D] = ()) -> None:
    handles = [*axes.get_legend_handles_labels()[0], *extra]
    axes.legend(handles=handles, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize=9)


def hit_ratio_figure(group: Sequence[Runs], styles: Styles) -> Figure:
    """The hit ratio so far, over time."""
    figure, (axes,) = new_figure()
    draw_bands(axes, group, styles, lambda curve: curve.hit_ratio)
    axes.set_ylabel("Hit ratio so far")
    axes.set_title(_title(group), fontsize=10)
    _legend(axes)
    return figure


def regret_figure(group: Sequence[Runs], styles: Styles) -> Figure:
    """Regret per request over time, with each policy's guarantee and the worst-case lower bound."""
    figure, (axes,) = new_figure()
    draw_bands(axes, group, styles, lambda curve: curve.regret / curve.requests)
    axes.axhline(0, color="0.4", linewidth=0.6)
    extra, (low, high) = {}, axes.get_ylim()
    limit = high + (high - low)  # a guarantee may double the scale, but not flatten the measured curves
    first = group[0].results[0].curve
    lines: list[tuple[Any, ...]] = [(first.lower_bound, "0.5", "worst-case lower bound", "-.")]
    for runs in group:
        known = [result.curve.bound for result in runs.results if result.curve.bound is not None]
        if known:
            colour = styles[runs.policy]["color"]
            lines.append((np.mean(known, axis=0), colour, "guarantee, in the policy's colour", ":"))
    for bound, colour, name, dashes in lines:
        if bound is not None and bound[-1] / first.requests[-1] < limit:
            axes.plot(first.requests, bound / first.requests, color=colour, linestyle=dashes, linewidth=1.1)
            extra[name] = Line2D([], [], color="0.4", linestyle=dashes, linewidth=1.1, label=name)
            high = max(high, 1.15 * bound[-1] / first.requests[-1])
    axes.set(ylim=(low, high), ylabel="Regret per request")
    axes.set_title(_title(group), fontsize=10)
    _legend(axes, list(extra.values()))
    return figure


def _timeline(result: Result, name: str) -> Timeline | None:
    found = result.details.get(name)
    return found if isinstance(found, Timeline) else None


def _draw_weights(axes: Axes, weights: Timeline, leader: Timeline | None) -> None:
    """The weights, stacked. All but the nine heaviest experts share one band."""
    names, table = list(weights.series), np.array(list(weights.series.values()))
    spans = np.diff(weights.requests, prepend=0)
    shown = np.sort(np.argsort(-(table @ spans), kind="stable")[:9])
    colours = [style["color"] for style in line_styles(names[expert] for expert in shown).values()]
    bands, labels = list(table[shown]), [wrapped(names[expert]) for expert in shown]
    if len(shown) < len(names):
        bands, labels = [*bands, np.delete(table, shown, axis=0).sum(axis=0)], [*labels, "others"]
    colours.append("0.8")
    axes.stackplot(weights.requests, bands, labels=labels, colors=colours, alpha=0.85, linewidth=0)
    if leader is not None:
        place = {expert: position for position, expert in enumerate(shown)}
        followed = [colours[place.get(expert, -1)] for expert in leader.series["leader"]]
        axes.bar(leader.requests, 0.07, -spans, bottom=1.04, align="edge", color=followed, linewidth=0)
    axes.set_yticks([0, 0.5, 1.075], ["0", "0.5", "followed"])
    axes.set(ylim=(0, 1.11), ylabel="Weight")
    _legend(axes)


def experts_figure(runs: Runs, group: Sequence[Runs], styles: Styles) -> Figure:
    """For the first seed: what a learner chose, if there is one, and the experts' weights; then hit ratios."""
    result = runs.results[0]
    weights, choices = _timeline(result, "weights"), _timeline(result, "choices")
    assert weights is not None
    steered = {} if choices is None else choices.series
    heights = [1] * len(steered) + [1.5 if steered else 2.2, 2]
    figure, panels = new_figure(
        len(heights), size=(8, 1.25 * sum(heights) + 0.8), sharex=True, height_ratios=heights
    )
    for axes, (name, values) in zip(panels, steered.items(), strict=False):
        assert choices is not None
        axes.plot(choices.requests, values, color=styles[runs.policy]["color"], linewidth=1.2)
        axes.set(yscale="log", ylabel=wrapped(name, 14))
    _draw_weights(panels[-2], weights, _timeline(result, "leader"))
    first_seeds = [Runs(other.trace, other.policy, other.results[:1]) for other in group]
    draw_bands(panels[-1], first_seeds, styles, lambda curve: curve.hit_ratio)
    panels[-1].set_ylabel("Hit ratio so far")
    _legend(panels[-1])
    panels[0].set_title(
        f"{wrapped(runs.policy, 70)}, seed {result.seed}\n{wrapped(runs.trace, 70)}", fontsize=10
    )
    return figure


def slug(text: str) -> str:
    """A safe, short part of a file name."""
    return re.sub(r"[^A-Za-z0-9]+", "-", text).strip("-")[-48:].strip("-") or "unnamed"


def figures_of(group: Sequence[Runs], styles: Styles) -> Iterator[tuple[str, Figure]]:
    """Every figure of the runs on one trace, each with a distinct name."""
    yield "hit-ratio", hit_ratio_figure(group, styles)
    yield "regret", regret_figure(group, styles)
    used = set()
    for position, runs in enumerate(group, start=1):
        if _timeline(runs.results[0], "weights") is not None:
            name = f"experts-{slug(runs.policy)}"
            yield f"{name}-{position}" if name in used else name, experts_figure(runs, group, styles)
            used.add(name)


def save_plots(comparison: Sequence[Runs], folder: str | os.PathLike[str]) -> list[Path]:
    """Write each trace's figures as PNG and PDF. With several traces, names start with the trace's."""
    styles, groups, paths = line_styles(runs.policy for runs in comparison), by_trace(comparison), []
    for position, (trace, group) in enumerate(groups.items(), start=1):
        prefix = f"{position}-{slug(trace)}-" if len(groups) > 1 else ""
        for name, figure in figures_of(group, styles):
            paths += save_figure(figure, Path(folder) / f"{prefix}{name}")
    return paths
