"""The output of Redis's MONITOR: a time, a database and client, and a command's quoted words."""

import re
from collections.abc import Iterator

import polars as pl

from cache_gym.traces.io.columns import Columns, choose_columns
from cache_gym.traces.io.decoding import Text
from cache_gym.traces.io.options import ReadOptions
from cache_gym.traces.io.reading import Reading
from cache_gym.traces.io.table import Batch, Table, filled_lines, without, without_strays

NAMES = ("time", "database", "client", "command", "key")

_WORD = r'"(?:[^"\\]|\\.)*"'
_ENTRY = (
    rf"^\+?(?P<time>[0-9]+\.[0-9]+) \[(?P<database>[0-9]+) (?P<client>\S+)\] "
    rf'"(?P<command>[^"]*)"(?P<words>(?: {_WORD})*)$'
)
_READS = ("GET", "MGET")
_WRITES = ("SET", "SETEX", "PSETEX", "SETNX", "GETSET", "MSET", "MSETNX")


def matches(text: Text) -> bool:
    """Whether one of the first lines is a command."""
    return any(re.match(_ENTRY, line[:2000]) for _, line in text.content()[:5])


def read(text: Text, options: ReadOptions, reading: Reading) -> Table:
    """GET, and each key of MGET, is a request. A key outside database 0 starts with its database's number."""
    commands = _READS + _WRITES if options.writes else _READS
    options = options.completed_by({"key": "key", "where": {"command": commands}})
    columns = choose_columns(NAMES, [[] for _ in NAMES], options, reading)
    return Table(columns, _batches(text, columns, options, reading))


def _batches(text: Text, columns: Columns, options: ReadOptions, reading: Reading) -> Iterator[Batch]:
    words, command = pl.col("words").str.extract_all(_WORD), pl.col("command")
    keys = (
        pl.when(command == "MGET")
        .then(words)
        .when(command.str.starts_with("MSET"))
        .then(words.list.gather_every(2))
        .otherwise(pl.concat_list(words, pl.lit('""')).list.head(1))  # so that PING keeps its row
    )
    for block in text.blocks():
        frame = without(
            filled_lines(block, reading, comments=True), pl.col("text").is_in(["OK", "+OK"]), "OK", reading
        )
        frame = frame.with_columns(entry=pl.col("text").str.extract_groups(_ENTRY)).unnest("entry")
        frame = without_strays(frame, "time", "a command of MONITOR", options, reading, text.unfinished_line)
        frame = frame.with_columns(command.str.to_uppercase()).with_columns(quoted=keys)
        frame = frame.explode("quoted")
        # An empty key keeps its quotes.
        key = pl.col("quoted").str.replace(r'^"(.+)"$', "$1")
        in_database = pl.format('{}"{}', "database", key)
        frame = frame.with_columns(key=pl.when(pl.col("database") == "0").then(key).otherwise(in_database))
        yield Batch({p: frame[NAMES[p]] for p in columns.positions}, frame["line"].to_numpy())
