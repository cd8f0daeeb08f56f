"""The output of Redis's MONITOR: a time, a database and client, and a command's quoted words."""

import re
from collections.abc import Iterator

import polars as pl

from cache_gym.traces.io.account import Reading
from cache_gym.traces.io.options import ReadOptions
from cache_gym.traces.io.tables.columns import Columns, choose_columns
from cache_gym.traces.io.tables.table import Batch, Table, filled_lines, without, without_strays
from cache_gym.traces.io.text.decoding import Text

NAMES = ("time", "database", "client", "command", "key", "ttl")

_WORD = r'"(?:[^"\\]|\\.)*"'
_ENTRY = (
    rf"^\+?(?P<time>[0-9]+\.[0-9]+) \[(?P<database>[0-9]+) (?P<client>\S+)\] "
    rf'"(?P<command>[^"]*)"(?P<words>(?: {_WORD})*)$'
)
_READS = ("GET", "MGET", "GETEX", "GETDEL", "HGET", "HMGET", "HGETALL")
_WRITES = ("SET", "SETEX", "PSETEX", "SETNX", "GETSET", "MSET", "MSETNX", "HSET", "HMSET", "HSETNX")
_NO_READS = (
    "DEL UNLINK HDEL FLUSH* EXPIRE* PEXPIRE* PERSIST TTL PTTL INCR* DECR* HINCR* APPEND PING ECHO SELECT AUTH HELLO "
    "QUIT INFO CLIENT CONFIG COMMAND CLUSTER MULTI EXEC DISCARD WATCH UNWATCH EVAL* SCRIPT PUBLISH DBSIZE"
)
# What follows the key: the amount, and before it any word that gives its unit.
_EXPIRY = (
    rf"(?i)^(?:(?P<command>P?SETEX|P?EXPIRE(?:AT)?) {_WORD}"
    rf'|(?:SET {_WORD}|GETEX) .*"(?P<word>[EP]X(?:AT)?)") "(?P<amount>[0-9]+)"'
)


def matches(text: Text) -> bool:
    """Whether one of the first lines is a command."""
    return any(re.match(_ENTRY, line[:2000]) for _, line in text.content()[:5])


def read(text: Text, options: ReadOptions, reading: Reading) -> Table:
    """A read of a string or a hash is a request, and so is each key of MGET.

    A key outside database 0 starts with its database's number.
    """
    commands = _READS + _WRITES if options.writes else _READS
    known = (*_READS, *_WRITES, *_NO_READS.split()) if options.where is None else ("*",)
    options = options.completed_by({"key": "key", "where": {"command": commands}})
    columns = choose_columns(NAMES, [[] for _ in NAMES], options, reading)
    return Table(
        columns, _batches(text, columns, options, reading), operations=(NAMES.index("command"), known)
    )


def _seconds_to_live() -> pl.Expr:
    """For a command that sets an expiry."""
    found = (pl.col("command") + pl.col("words")).str.extract_groups(_EXPIRY).struct
    unit = pl.coalesce(found["command"], found["word"]).str.to_uppercase()
    amount = found["amount"].cast(pl.Float64, strict=False)
    seconds = pl.when(unit.str.starts_with("P")).then(amount / 1000).otherwise(amount)
    return (
        pl.when(unit.str.ends_with("AT")).then(seconds - pl.col("time").cast(pl.Float64)).otherwise(seconds)
    )


def _batches(text: Text, columns: Columns, options: ReadOptions, reading: Reading) -> Iterator[Batch]:
    words = pl.col("words").str.extract_all(_WORD)
    command = pl.col("command")
    keys = (
        pl.when(command == "MGET")
        .then(words)
        .when(command.str.starts_with("MSET"))
        .then(words.list.gather_every(2))
        .otherwise(pl.concat_list(words, pl.lit('""')).list.head(1))  # so that PING keeps its row
    )
    for block in text.blocks():
        frame = without(
            filled_lines(block, reading, comments=True),
            pl.col("text").str.contains(r"^\+?OK$|^Warning: "),
            "OK",
            reading,
        )
        frame = frame.with_columns(entry=pl.col("text").str.extract_groups(_ENTRY)).unnest("entry")
        frame = without_strays(frame, "time", "a command of MONITOR", options, reading, text.unfinished_line)
        frame = frame.with_columns(command.str.to_uppercase()).with_columns(
            quoted=keys, ttl=_seconds_to_live()
        )
        frame = frame.explode("quoted")
        # An empty key keeps its quotes.
        key = pl.col("quoted").str.replace(r'^"(.+)"$', "$1")
        in_database = pl.format('{}"{}', "database", key)
        frame = frame.with_columns(key=pl.when(pl.col("database") == "0").then(key).otherwise(in_database))
        yield Batch({p: frame[NAMES[p]] for p in columns.positions}, frame["line"].to_numpy())
