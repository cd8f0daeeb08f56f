"""A web server's log in the common or combined format."""

import re
from collections.abc import Iterator

import polars as pl

from cache_gym.errors import TraceError
from cache_gym.traces.io.columns import Columns, choose_columns
from cache_gym.traces.io.decoding import Text
from cache_gym.traces.io.options import ReadOptions
from cache_gym.traces.io.reading import Reading
from cache_gym.traces.io.table import Batch, Table, filled_lines, places_of, without

NAMES = ("client", "login", "time", "method", "path", "status", "size")

_ENTRY = (
    r"^(?P<client>\S+)\s+\S+\s+(?P<login>\S+)\s+\[(?P<time>[^\]]+)\]\s+"
    r'"(?P<request>(?:[^"\\]|\\.)*)"\s+(?P<status>[0-9]{3}|-)\s+(?P<size>[0-9]+|-)(?:\s|$)'
)
_REQUEST = r"^(?P<method>[A-Z][A-Z_-]+) +(?P<path>\S.*?)(?: +HTTP/[0-9.]+)?$"


def matches(text: Text) -> bool:
    """Whether one of the first lines is a log entry."""
    return any(re.match(_ENTRY, line) for _, line in text.content()[:5])


def read(text: Text, options: ReadOptions, reading: Reading) -> Table:
    """The key is the path with its query, whatever the method and status. The user is the client."""
    columns = choose_columns(NAMES, [[] for _ in NAMES], options, reading)
    return Table(columns, _batches(text, columns, reading))


def _batches(text: Text, columns: Columns, reading: Reading) -> Iterator[Batch]:
    for block in text.blocks():
        frame = filled_lines(block, reading, comments=True)
        frame = frame.with_columns(entry=pl.col("text").str.extract_groups(_ENTRY)).unnest("entry")
        if len(strays := frame.filter(pl.col("client").is_null())):
            raise TraceError(
                f"In an access log, line {strays['line'][0]} is not an entry: {strays['text'][0][:60]!r}. "
                "It may be truncated. Complete or remove it."
            )
        frame = frame.with_columns(pl.col("request").str.extract_groups(_REQUEST)).unnest("request")
        # Servers also log connections that asked for nothing, as "-" or as stray bytes.
        frame = without(frame, pl.col("path").is_null(), "without a request", reading)
        yield Batch({p: frame[NAMES[p]] for p in columns.positions}, places_of(frame["line"]))
