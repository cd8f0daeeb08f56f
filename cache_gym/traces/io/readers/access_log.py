"""A web server's log in the common or combined format."""

import re
from collections.abc import Iterator

import polars as pl

from cache_gym.traces.io.columns import Columns, choose_columns
from cache_gym.traces.io.decoding import Text
from cache_gym.traces.io.options import ReadOptions
from cache_gym.traces.io.reading import Reading
from cache_gym.traces.io.table import Batch, Table, filled_lines, places_of, without, without_strays

NAMES = ("client", "login", "time", "method", "path", "status", "size")

# A request has its quotes escaped, or else runs to the last quote before the status.
_ENTRY = (
    r"^(?:(?P<host>\S+?)(?::[0-9]+)?\s+)??(?P<client>\S+)\s+\S+\s+(?P<login>\S+)\s+\[(?P<time>[^\]]+)\]\s+"
    r'"(?P<request>(?:[^"\\]|\\.)*|[^\]]*?)"\s+(?P<status>[0-9]{3}|-)\s+(?P<size>[0-9]+|-)(?:\s|$)'
)
_REQUEST = r"^(?P<method>[A-Z][A-Z_-]+) +(?P<path>\S.*?)(?: +HTTP/\S*)? *$"


def matches(text: Text) -> bool:
    """Whether one of the first lines is a log entry."""
    return any(re.match(_ENTRY, line) for _, line in text.content()[:5])


def read(text: Text, options: ReadOptions, reading: Reading) -> Table:
    """The key is the path with its query, after any virtual host, whatever the method and status."""
    columns = choose_columns(NAMES, [[] for _ in NAMES], options, reading)
    return Table(columns, _batches(text, columns, options, reading))


def _batches(text: Text, columns: Columns, options: ReadOptions, reading: Reading) -> Iterator[Batch]:
    for block in text.blocks():
        frame = filled_lines(block, reading, comments=True)
        frame = frame.with_columns(entry=pl.col("text").str.extract_groups(_ENTRY)).unnest("entry")
        frame = without_strays(
            frame, "client", "an entry of an access log", options, reading, text.unfinished_line
        )
        frame = frame.with_columns(pl.col("request").str.extract_groups(_REQUEST)).unnest("request")
        # Servers also log connections that asked for nothing, as "-" or as stray bytes.
        frame = without(frame, pl.col("path").is_null(), "without a request", reading)
        frame = frame.with_columns(path=pl.concat_str("host", "path", ignore_nulls=True))
        yield Batch({p: frame[NAMES[p]] for p in columns.positions}, places_of(frame["line"]))
