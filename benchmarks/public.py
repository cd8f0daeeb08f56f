"""What the benchmarks share: the public traces with their yardsticks, and printing."""

import argparse
import csv
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cache_gym import Trace, load_trace, replay
from cache_gym.cli.support.terminal import print_table, say

SEEDS = range(5)


class Yardstick(NamedTuple):
    name: str
    trace: Trace
    capacity: int
    row: dict[str, str]


def yardsticks(folder: Path) -> list[Yardstick]:
    """The rows of `yardsticks.csv` with their traces. The first six are real traces."""
    if not (folder / "yardsticks.csv").is_file():
        sys.exit(
            f"This part needs the public traces and their yardsticks.csv; {folder} has none. See --traces."
        )
    with (folder / "yardsticks.csv").open() as file:
        rows = list(csv.DictReader(file))
    return [
        Yardstick(
            row["trace"].removeprefix("synthetic/").partition("/")[0].partition(".")[0],
            load_trace(
                folder / row["trace"], format=row["format"] or None, limit=int(row["limit"] or 0) or None
            ),
            int(row["capacity"]),
            row,
        )
        for row in rows
    ]


def mean(
    measure: str, policy: Any, trace: Any, capacity: int, seeds: Iterable[int] = SEEDS, **setting: Any
) -> float:
    """The mean over seeds of one field of the result."""
    return float(
        np.mean([getattr(replay(policy, trace, capacity, seed, **setting), measure) for seed in seeds])
    )


def show(title: str, headers: Sequence[str], rows: Iterable[Sequence[object]], style: str = ".3f") -> None:
    """Print a titled table, with floats in `style`."""
    cells = [[format(cell, style) if isinstance(cell, float) else cell for cell in row] for row in rows]
    say(f"\n{title}\n")
    print_table(headers, cells)


def main(description: str | None, parts: Mapping[str, Callable[[Path], None]]) -> None:
    """Run the parts named on the command line, or all. Each is given the folder of public traces."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    parser.add_argument("--traces", type=Path, default=Path(__file__).resolve().parents[2] / "shared/traces")
    arguments = parser.parse_args()
    for name in arguments.only:
        parts[name](arguments.traces)
