"""The picture of a network: its users and caches, with each cache's hits and duplicates."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from cache_gym.evaluation.runs import Runs
from cache_gym.network.topology import Topology
from cache_gym.report.figures.canvas import new_figure
from cache_gym.report.figures.comparisons import wrapped

_MOST_LABELLED = 12  # caches
_DUPLICATES = ScalarMappable(Normalize(0, 1), "YlOrRd")
_GREY = "0.6"


def has_network(group: Sequence[Runs]) -> bool:
    """Whether any of the runs knows its hits by cache."""
    return any(map(_knows_caches, group))


def _knows_caches(runs: Runs) -> bool:
    return all(getattr(result, "hits_by_cache", None) is not None for result in runs.results)


def network_figure(group: Sequence[Runs], title: str) -> Figure:
    """A panel for each policy. Where seeds have different topologies, only those with the first one's count."""
    shown = [runs for runs in group if _knows_caches(runs)]
    first: Any = shown[0].results[0]
    topology = first.topology
    columns = min(len(shown), 3 if len(shown) != 4 else 2)
    rows = math.ceil(len(shown) / columns)
    height = np.clip(0.45 * topology.n_caches, 2.2, 5.4)
    figure, panels = new_figure(rows, columns, size=(max(5.6, 3.1 * columns + 1), height * rows + 1))
    alike = [[one for one in runs.results if getattr(one, "topology", None) == topology] for runs in shown]
    means = [
        [_mean(results, name) for name in ("hits_by_user", "hits_by_cache", "duplicates_by_cache")]
        for results in alike
    ]
    most = [max(1.0, *(own[side].max() for own in means if own[side] is not None)) for side in (0, 1)]
    for axes in panels:
        axes.set_axis_off()
    for axes, runs, own in zip(panels, shown, means, strict=False):
        axes.set_title(wrapped(runs.policy), fontsize=9)
        if own[0] is not None:
            _draw(axes, topology, *own, most=most)
    figure.suptitle(wrapped(title, 90), fontsize=10)
    figure.supxlabel(
        "Users on the left, caches on the right. Areas show hits. Grey: duplicates not known.", fontsize=8
    )
    bar = figure.colorbar(
        _DUPLICATES, ax=panels, shrink=min(1, 2.5 / (height * rows)), format=PercentFormatter(1)
    )
    bar.set_label("Files also in a neighbouring cache, at the end", fontsize=8)
    return figure


def _mean(results: Sequence[Any], name: str) -> Any:
    values = [getattr(result, name) for result in results]
    return None if not values or any(value is None for value in values) else np.mean(values, axis=0)


def _heights(topology: Topology) -> tuple[np.ndarray, np.ndarray]:
    """Those of the users and of the caches. Users are sorted by their caches, so that few edges cross."""
    middles = [float(np.mean(caches)) if caches else math.inf for caches in topology]
    places = np.argsort(np.argsort(middles, kind="stable"))
    return 1 - (places + 0.5) / topology.n_users, 1 - (np.arange(topology.n_caches) + 0.5) / topology.n_caches


def _draw(
    axes: Axes,
    topology: Topology,
    by_user: np.ndarray,
    by_cache: np.ndarray,
    duplicates: np.ndarray | None,
    *,
    most: Sequence[float],
) -> None:
    users, caches = _heights(topology)
    lines = [[(0, users[user]), (1, caches[cache])] for user, cache in topology.edges]
    faintness = min(0.6, 10 / math.sqrt(len(lines)) ** 1.2)
    axes.add_collection(LineCollection(lines, colors=_GREY, linewidths=0.7, alpha=faintness, zorder=1))
    user_area = min(70, 9000 / topology.n_users**2 + 4)
    axes.scatter(np.zeros(len(users)), users, 1 + user_area * by_user / most[0], color="0.25", linewidths=0)
    cache_area = min(420, 60_000 / topology.n_caches**2 + 20)
    colours = _GREY if duplicates is None else _DUPLICATES.to_rgba(duplicates)
    sizes = 3 + cache_area * by_cache / most[1]
    axes.scatter(
        np.ones(len(caches)), caches, sizes, color=colours, marker="s", edgecolors="0.2", linewidths=0.5
    )
    for cache, height in enumerate(caches if topology.n_caches <= _MOST_LABELLED else ()):
        words = f"{cache}: {by_cache[cache]:,.0f} hits"
        words += "" if duplicates is None else f"\n{duplicates[cache]:.0%} duplicates"
        axes.text(1.2, height, words, fontsize=8, va="center")
    axes.set(xlim=(-0.1, 2.1 if topology.n_caches <= _MOST_LABELLED else 1.1), ylim=(-0.02, 1.02))
