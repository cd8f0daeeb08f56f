"""Each policy's look: a colour, a dash and a marker, so that no two differ in colour alone."""

import itertools
from collections.abc import Iterable, Mapping
from typing import Any

Styles = Mapping[str, Mapping[str, Any]]

# One of each hue.
_BLUE = "#0072B2"
_ORANGE = "#E66100"
_GREEN = "#009E73"
_PINK = "#E377C2"
_OLIVE = "#A3A000"
_PURPLE = "#6A3D9A"
_BROWN = "#6B3E26"
_RED = "#C2003B"
_CYAN = "#22CCEE"
_YELLOW = "#F2C500"
_GREY = "#8C8C8C"
_BLACK = "#000000"
_COLOURS = (_BLUE, _ORANGE, _GREEN, _PINK, _PURPLE, _OLIVE, _BROWN, _RED, _CYAN, _YELLOW, _GREY, _BLACK)

# Dots are left to the bounds.
_SOLID = "-"
_DASHED = (0, (4, 1.6))
_LONG = (0, (9, 2))
_SHORT = (0, (2, 1.2))
_DASH_DOT = (0, (5, 1.4, 1.2, 1.4))
_DASH_DOTS = (0, (5, 1.4, 1.2, 1.4, 1.2, 1.4))
_DASHES = (_SOLID, _DASHED, _DASH_DOT, _LONG, _SHORT, _DASH_DOTS, (0, (7, 1.4, 2.5, 1.4)))
_MARKERS = "osD^vPX<>ph"

# These keep their look from one report to the next. Those that share a colour differ in dash and marker.
_FIXED = {
    "learned-decay": (_BLUE, _SOLID, "o"),
    "learned-prefetch": (_CYAN, _SOLID, "D"),
    "learned-network": (_PINK, _SOLID, "^"),
    "hashed": (_GREEN, _SOLID, "o"),
    "qlru-delta": (_PURPLE, _DASHED, "v"),
    "learned-ftpl": (_PURPLE, _SOLID, "p"),
    "lru": (_ORANGE, _DASHED, "s"),
    "lfu": (_CYAN, _DASH_DOT, "^"),
    "ftpl": (_PINK, _LONG, "D"),
    "iawm": (_OLIVE, _DASH_DOTS, "v"),
    "oga": (_BROWN, _SHORT, "P"),
    "ogb": (_BROWN, _DASH_DOT, "<"),
    "s3-fifo": (_RED, _DASH_DOT, "X"),
    "arc": (_GREEN, _SHORT, ">"),
    "sieve": (_YELLOW, _LONG, "h"),
    "best-static": (_GREY, _DASHED, "d"),
    "belady": (_BLACK, _SHORT, "*"),
}


def line_styles(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """matplotlib's `color`, `linestyle` and `marker` for each name. Any but the usual policies take unused colours."""
    listed = list(dict.fromkeys(names))
    looks: dict[str, Any] = {name: _FIXED[name] for name in listed if name in _FIXED}
    others = zip((name for name in listed if name not in _FIXED), itertools.cycle(_MARKERS))
    for name, marker in others:
        colours = [colour for colour, _, _ in looks.values()]
        colour = min(_COLOURS, key=colours.count)
        dashes = [dash for _, dash, _ in looks.values()]
        same_colour = [dash for other, dash, _ in looks.values() if other == colour]
        dash = min(_DASHES, key=lambda dash: (same_colour.count(dash), dashes.count(dash)))
        looks[name] = colour, dash, marker
    return {name: dict(zip(("color", "linestyle", "marker"), looks[name], strict=True)) for name in listed}
