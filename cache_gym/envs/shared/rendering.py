"""Drawing the caches as text and as an image."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cache_gym.network.pairs import files_of

WINDOWS_SHOWN = 128
_BAR_WIDTH, _BAR_HEIGHT = 4, 96
_LISTED = 20
_MOST_CELLS = 4096
_MOST_ROWS, _CELL = 128, 10  # of the candidates for eviction, and a cell's pixels
_UNREQUESTED = (245, 245, 245)
_POPULAR = (110, 110, 110)
_CACHED = (0, 114, 178)
_HIT, _MISS = (0, 200, 120), (213, 94, 0)


class Scene(NamedTuple):
    """Configurations (caches, N), counts (users, N), the last step's requests (slots, users), and links."""

    held: np.ndarray
    counts: np.ndarray
    requests: np.ndarray
    topology: Sequence[Sequence[int]]


def _listing(items: list[str], total: int) -> str:
    return (" ".join(items) or "-") + (f" (+{total - len(items)} more)" if total > len(items) else "")


def as_text(heading: str, scene: Scene) -> str:
    """A line for each cache's files and each user's requests."""
    lines = [heading]
    for cache, held in enumerate(scene.held):
        files = np.flatnonzero(held)
        items = [f"{file}" if held[file] == 1 else f"{file}:{held[file]:.2f}" for file in files[:_LISTED]]
        lines.append(f"cache {cache}: {_listing(items, len(files))}")
    for user, caches in enumerate(scene.topology):
        requested = files_of(scene.requests, [user])
        files = requested[:_LISTED]
        shares = scene.held[:, files][list(caches)].sum(axis=0)
        words = ["hit" if share >= 1 else f"{share:.2f} hit" if share else "miss" for share in shares]
        items = [f"{file} ({word})" for file, word in zip(files, words, strict=True)]
        lines.append(f"user {user} requested: {_listing(items, len(requested))}")
    return "\n".join(lines) + "\n"


def _panel(scene: Scene, cache: int) -> np.ndarray:
    users = [user for user, caches in enumerate(scene.topology) if cache in caches]
    counts = scene.counts[users].sum(axis=0)
    held = scene.held[cache]
    requested = np.zeros(len(held))
    requested[files_of(scene.requests, users)] = 1
    # In a large catalogue a cell shows the maximum over a run of files.
    starts = np.arange(0, len(held), math.ceil(len(held) / _MOST_CELLS))
    counts, held, requested, hit = (
        np.maximum.reduceat(values, starts)[:, None] for values in (counts, held, requested, requested * held)
    )
    shade = np.log1p(counts) / max(np.log1p(counts.max()), 1.0)
    fill = (1 - held) * ((1 - shade) * _UNREQUESTED + shade * _POPULAR) + held * _CACHED
    dot = np.where(requested, np.where(hit >= 0.5, _HIT, _MISS), fill)
    side = math.ceil(math.sqrt(len(starts)))
    size = max(6, 320 // side)
    cells = np.full((side * side, size, size, 3), 255, np.uint8)
    cells[: len(starts), :-1, :-1] = fill[:, None, None]
    middle = slice(size // 4, size - 1 - size // 4)
    cells[: len(starts), middle, middle] = dot[:, None, None]
    grid = cells.reshape(side, side, size, size, 3).swapaxes(1, 2).reshape(side * size, side * size, 3)
    return np.pad(grid, ((8, 8), (8, 8), (0, 0)), constant_values=255)


def as_image(scene: Scene) -> np.ndarray:
    """A grid of files for each cache: blue if cached, else grey by count; a request is a green or orange dot."""
    panels = [_panel(scene, cache) for cache in range(len(scene.held))]
    across = math.ceil(math.sqrt(len(panels)))
    panels += [np.full_like(panels[0], 255)] * (-len(panels) % across)
    return np.vstack([np.hstack(panels[start : start + across]) for start in range(0, len(panels), across)])


def _kinds_of_rows(observation: np.ndarray, names: Sequence[str]) -> list[str]:
    """For each row `missed`, `follower`, or nothing for a cached file."""
    if "missed" not in names:
        return ["missed", *[""] * (len(observation) - 1)]
    flags = observation[:, [names.index("missed"), names.index("cached")]]
    return ["missed" if missed else "" if cached else "follower" for missed, cached in flags]


def candidates_as_text(heading: str, files: np.ndarray, observation: np.ndarray, names: Sequence[str]) -> str:
    """A line for each row in use, with a few of its features."""
    shown = [
        names.index(name)
        for name in ("age", "gap", "count_4C", "count", "price", "home_share")
        if name in names
    ]
    lines = [heading, f"{'row':>4} {'file':>9} " + " ".join(f"{names[column]:>10}" for column in shown)]
    for row, (file, kind) in enumerate(zip(files, _kinds_of_rows(observation, names), strict=False)):
        values = " ".join(f"{value:10.3f}" for value in observation[row, shown])
        lines.append(f"{row:4} {file:9} {values}  {kind}".rstrip())
    return "\n".join(lines) + "\n"


def candidates_as_image(observation: np.ndarray, names: Sequence[str]) -> np.ndarray:
    """A cell for each row and feature, darker for a higher value: orange if missed, green for a follower, else blue."""
    observation = observation[:_MOST_ROWS]
    strength = np.sqrt(np.clip(observation, 0, 1))[:, :, None]
    by_kind = {"missed": _MISS, "follower": _HIT, "": _CACHED}
    colours = np.array([by_kind[kind] for kind in _kinds_of_rows(observation, names)])[:, None]
    cells = (1 - strength) * _UNREQUESTED + strength * colours
    image = cells.repeat(_CELL, axis=0).repeat(_CELL, axis=1).astype(np.uint8)
    image[::_CELL] = image[:, ::_CELL] = 255
    return np.pad(image, ((8, 8), (8, 8), (0, 0)), constant_values=255)


def windows_as_image(windows: Sequence[tuple[float, float, float]]) -> np.ndarray:
    """Three rows of bars, oldest first: the half-life in blue, the noise in orange, and the hit ratio in green.

    :param windows: those three for each window, as shares of their range.
    """
    shares = np.zeros((WINDOWS_SHOWN, 3))
    # A sliver tells the lowest value from a window that is yet to come.
    shares[: len(windows)] = np.clip(np.reshape(windows, (-1, 3)), 0.02, 1)
    levels = np.linspace(1, 0, _BAR_HEIGHT, endpoint=False)[:, None, None]
    rows = []
    for heights, colour in zip(shares.T, (_CACHED, _MISS, _HIT), strict=True):
        bars = np.where(levels <= heights[None, :, None], colour, _UNREQUESTED).repeat(_BAR_WIDTH, axis=1)
        rows.append(np.pad(bars, ((8, 8), (8, 8), (0, 0)), constant_values=255))
    return np.vstack(rows).astype(np.uint8)
