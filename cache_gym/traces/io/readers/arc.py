"""The traces of the ARC paper: each row is a first block, a number of blocks, and two unused numbers."""

import re
from collections.abc import Iterator

import numpy as np
import polars as pl

from cache_gym.traces.io.columns import Columns, choose_columns
from cache_gym.traces.io.decoding import Text
from cache_gym.traces.io.options import ReadOptions
from cache_gym.traces.io.reading import Reading
from cache_gym.traces.io.table import Batch, Table, check_length, filled_lines, refuse_strays, without

_ROW = r"^(?P<first>[0-9]{1,18})\s+(?P<count>[0-9]{1,18})\s+-?[0-9]+\s+[0-9]+$"
_PIECE = 1 << 20


def matches(text: Text, file_name: str) -> bool:
    """Whether the file is named like these traces, and starts like one."""
    return file_name.endswith(".lis") and any(re.match(_ROW, line) for _, line in text.content()[:1])


def read(text: Text, options: ReadOptions, reading: Reading) -> Table:
    """A row is a request for each of its blocks."""
    columns = choose_columns(["block"], [[]], options, reading)
    return Table(columns, _batches(text, columns, options, reading))


def _batches(text: Text, columns: Columns, options: ReadOptions, reading: Reading) -> Iterator[Batch]:
    total = 0
    for block in text.blocks():
        frame = filled_lines(block, reading, comments=True)
        frame = frame.with_columns(row=pl.col("text").str.extract_groups(_ROW)).unnest("row")
        refuse_strays(frame, "first", "four whole numbers, as in an ARC trace")
        frame = frame.cast({"first": pl.Int64, "count": pl.Int64})
        frame = without(frame, pl.col("count") == 0, "without a request", reading)
        first, counts, lines = (frame[name].to_numpy() for name in ("first", "count", "line"))
        # Checked before any range is written out. No limit on requests is near 2^40.
        ends = np.minimum(counts, 1 << 40).cumsum()
        length = int(ends[-1]) if len(ends) else 0
        total += length
        check_length(total, columns, options)
        for start in range(0, length, _PIECE):
            positions = np.arange(start, min(start + _PIECE, length))
            rows = ends.searchsorted(positions, side="right")
            yield Batch({0: first[rows] + positions - np.append(0, ends)[rows]}, lines[rows])
