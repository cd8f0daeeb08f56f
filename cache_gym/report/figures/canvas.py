"""What every figure shares: labels, style and saving. No pyplot, so no global state or window."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cache_gym.files import atomic_path
from cache_gym.text import printable

# For figures whose lines are not policies. The Okabe-Ito colours, which stay distinct under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000")
DASHES = ("-", "--", "-.", ":")
_DPI = 140


def label(text: object) -> str:
    """Users' text for a title or legend: never read as mathematics, nor hidden for a leading `_`."""
    escaped = printable(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def new_figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (8, 4.5), **shared: Any
) -> tuple[Figure, list[Axes]]:
    """A figure and its axes, row by row, in the project's style."""
    figure = Figure(figsize=size, layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(alpha=0.25, linewidth=0.6)
        panel.set_axisbelow(True)
    return figure, axes


def save_figure(
    figure: Figure, stem: str | os.PathLike[str], formats: Sequence[str] = ("png", "pdf")
) -> list[Path]:
    """Write `stem.png` and `stem.pdf`, and return their paths."""
    paths = [Path(f"{os.fspath(stem)}.{suffix}") for suffix in formats]
    # Laying out costs as much as drawing, and once serves every format.
    figure.set_dpi(_DPI)
    if (engine := figure.get_layout_engine()) is not None:
        engine.execute(figure)
    with rc_context({"figure.autolayout": False, "figure.constrained_layout.use": False}):
        figure.set_layout_engine(None)
        for path in paths:
            with atomic_path(path) as scratch:
                figure.savefig(scratch, dpi=_DPI)
    return paths
