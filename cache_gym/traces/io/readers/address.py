"""A program's memory accesses: `l` or `s`, a hexadecimal address, and a count of other instructions."""

import re
from collections.abc import Iterator

import numpy as np
import polars as pl

from cache_gym.traces.io.account import Reading
from cache_gym.traces.io.options import ReadOptions
from cache_gym.traces.io.tables.columns import choose_columns
from cache_gym.traces.io.tables.table import Batch, Table, filled_lines, places_of, without_strays
from cache_gym.traces.io.text.decoding import Text

_ROW = r"^[ls]\s+0[xX]([0-9a-fA-F]{1,16})\s+[0-9]+$"


def matches(text: Text) -> bool:
    """Whether the first lines are all accesses."""
    first = text.content()[:5]
    return bool(first) and all(re.match(_ROW, line) for _, line in first)


def read(text: Text, options: ReadOptions, reading: Reading) -> Table:
    """Loads and stores are both requests. `block_size` groups addresses into the lines of a cache."""
    columns = choose_columns(["address"], [[]], options, reading)
    return Table(columns, _batches(text, options, reading))


def _batches(text: Text, options: ReadOptions, reading: Reading) -> Iterator[Batch]:
    for block in text.blocks():
        frame = filled_lines(block, reading, comments=True).with_columns(
            address=pl.col("text").str.extract(_ROW)
        )
        frame = without_strays(frame, "address", "an access such as 'l 0x1f40 2'", options, reading)
        addresses = np.array([int(digits, 16) for digits in frame["address"].to_list()], np.uint64)
        yield Batch({0: addresses // np.uint64(options.block_size or 1)}, places_of(frame["line"]))
