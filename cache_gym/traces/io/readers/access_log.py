"""A web server's log, with one request a line: the common and combined formats, and whatever resembles them."""

import dataclasses
import re
from collections.abc import Iterator

import polars as pl

from cache_gym.errors import TraceError
from cache_gym.traces.io.account import OTHER_OUTPUT, Reading
from cache_gym.traces.io.options import ReadOptions, listed, setting
from cache_gym.traces.io.tables.columns import Columns, choose_columns
from cache_gym.traces.io.tables.names import role_of
from cache_gym.traces.io.tables.table import (
    NO_REQUESTS,
    Batch,
    Table,
    filled_lines,
    places_of,
    without,
    without_strays,
)
from cache_gym.traces.io.text.decoding import Text
from cache_gym.traces.io.web.entries import NAMES, OTHER_MESSAGE, EntryShape

_COMMON_FORMAT = r'\S+\s+\S+\s+\S+\s+\[[^\]]+\]\s+"'
_WITH_HOST = ("host,path", ("host", "path"))
_COLOUR = r"\x1b\[[0-9;]*m"
_LINES_LOOKED_AT = 200
_TEXT = pl.col("text")


def _first_lines(text: Text) -> list[str]:
    return [re.sub(_COLOUR, "", line) for _, line in text.content()[:_LINES_LOOKED_AT]]


def matches(text: Text, options: ReadOptions) -> bool:
    """Whether the first lines have requests and statuses, and no header.

    Whoever gives a separator, or a key that an entry does not have, reads any but the common format as a table.
    """
    lines = _first_lines(text)
    if not any('"' in line or " HTTP/" in line for line in lines):
        return False
    if any('""GET ' in line for line in lines):  # a table's cell
        return False
    is_common = pl.Series(lines[:5]).str.contains(_COMMON_FORMAT).any()
    as_table = options.separator is not None or not set(listed(options.key)) <= {*NAMES, "host,path"}
    has_header = (
        " HTTP/" not in lines[0] and sum(bool(role_of(word)) for word in re.findall(r"\w+", lines[0])) > 1
    )
    has_header = has_header and not re.search(OTHER_MESSAGE, lines[0]) and not (is_common and " " in lines[0])
    if has_header or (as_table and not is_common):
        return False
    shape = EntryShape(lines)
    return shape.has("status") and bool(is_common or shape.asks)


def read(text: Text, options: ReadOptions, reading: Reading) -> Table:
    """The key is the path with its query, after the server's host, whatever the method and status."""
    lines = _first_lines(text)
    if not lines:
        raise TraceError(NO_REQUESTS)
    shape = EntryShape(lines)
    if not shape.has("status"):
        raise TraceError(
            f"The text in line {text.content()[0][0] + 1} is not an entry of an access log, with a request and a "
            f"status: {lines[0][:60]!r}. Give another {setting('format', 'NAME')}."
        )
    names = [name if shape.has(name) else "" for name in NAMES]
    if options.key in _WITH_HOST and shape.has("host"):
        shape.take_host_as_server()
        names[NAMES.index("host")] = ""
        options = dataclasses.replace(options, key="path")
    columns = choose_columns(names, [[] for _ in names], options, reading)
    return Table(columns, _batches(text, shape, columns, options, reading))


def _batches(
    text: Text, shape: EntryShape, columns: Columns, options: ReadOptions, reading: Reading
) -> Iterator[Batch]:
    wanted = {NAMES[position] for position in columns.positions}
    for block in text.blocks():
        lines = filled_lines(block, reading, comments=True)
        if b"\x1b" in block.data:
            lines = lines.with_columns(_TEXT.str.replace_all(_COLOUR, ""))
        frame = shape.parse(lines, wanted)
        needed = pl.all_horizontal(pl.col(sorted(wanted & {"time", "size"} | {"status"})).is_not_null())
        frame = frame.with_columns(entry=pl.when(needed).then(True))
        if frame["entry"].has_nulls():
            is_other = pl.lit(True) if text.is_wrapped else _TEXT.str.contains(OTHER_MESSAGE)
            frame = without(frame, pl.col("entry").is_null() & is_other, OTHER_OUTPUT, reading)
        frame = without_strays(
            frame, "entry", "an entry of an access log", options, reading, text.unfinished_line
        )
        # Servers also log connections that asked for nothing, as "-" or as stray bytes.
        frame = without(frame, pl.col("path").is_null(), "without a request", reading)
        missing = pl.Series([None] * len(frame), dtype=pl.String)
        values = {p: frame.get_column(NAMES[p], default=missing) for p in columns.positions}
        yield Batch(values, places_of(frame["line"]))
