"""Reading a trace from a file: gathering a reader's batches, ordering them by time, and numbering keys."""

import bisect
import re
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from cache_gym.errors import TraceError
from cache_gym.traces.io.columns import TimeColumn
from cache_gym.traces.io.detect import open_table
from cache_gym.traces.io.keys import KeyCoder, Values, as_series
from cache_gym.traces.io.options import NO_COLUMN, ReadOptions, setting
from cache_gym.traces.io.reading import SIZE_ZERO, Reading
from cache_gym.traces.io.source import open_source
from cache_gym.traces.io.table import NO_REQUESTS, Batch, Table, rows_needed
from cache_gym.traces.io.times import compact, time_order
from cache_gym.traces.numbering import by_first_appearance, number_users, shuffled
from cache_gym.traces.trace import Trace

_ENOUGH_TO_DOUBT = 100
# More than a spreadsheet has rows. A file of nothing but line ends must not be read for hours.
_MOST_SKIPPED = 5_000_000


def read_trace(path: Path | None, options: ReadOptions) -> Trace:
    """Read a file, or standard input for None. `top` is left to the caller, and `limit` may be."""
    reading = Reading()
    try:
        with open_source(path, options, reading) as source:
            opened = open_table(source, options, reading)
            if options.block_size is not None and reading.format != "address":
                raise TraceError(
                    f"block_size is for the address format, and this is {reading.format}. Leave it out."
                )
            trace = opened if isinstance(opened, Trace) else _assemble(opened, options, reading)
    except TraceError as error:
        raise TraceError(f"{path or 'Standard input'}: {error}") from None
    trace.name, trace.reading = "stdin" if path is None else path.name, reading
    if not isinstance(opened, Trace):
        for doubt in _doubts(trace, reading, options):
            warnings.warn(f"In {trace.name}, {doubt}", stacklevel=6)
    return trace


def _doubts(trace: Trace, reading: Reading, options: ReadOptions) -> Iterator[str]:
    """Signs that the file is valid, but is not the trace that the user has in mind."""
    if len(trace) == trace.n_files >= _ENOUGH_TO_DOUBT and options.key is None:
        yield f"no file is requested twice. Check that the key is {reading.key}."
    elif reading.key_guessed:
        confirm = setting("key", "COLUMN")
        yield f"no column has a key's name, so the key is {reading.key}. Confirm with {confirm}."
    if skipped := reading.skipped[SIZE_ZERO]:
        yield f"{skipped:,} records of size 0 were skipped, as libCacheSim skips them."
    last = trace.requests[-1]
    key = str(trace.compact_keys[last])
    if re.fullmatch(r"(?i)(grand )?totals?:?|sum", key) and np.count_nonzero(trace.requests == last) == 1:
        yield f"the last request is for {key!r}. If that row is a total, remove it."
    users = trace.users
    untimed = reading.time is None and options.time is None and len(trace) >= _ENOUGH_TO_DOUBT
    if untimed and users is not None and 0 < np.count_nonzero(np.diff(users)) == users.max() < len(users) / 2:
        yield (
            "the rows are grouped by user and have no time, so they are replayed user by user. Choose a "
            f"column with {setting('time', 'COLUMN')}, or confirm with {setting('time', NO_COLUMN)}."
        )


class _Places:
    """Says which line or record a row came from, for a message."""

    def __init__(self, unit: str) -> None:
        self.rows = 0
        self._unit = unit
        self._starts: list[int] = []
        self._places: list[range | np.ndarray] = []

    def add(self, places: range | np.ndarray) -> None:
        self._starts.append(self.rows)
        self._places.append(places)
        self.rows += len(places)

    def of_row(self, row: int) -> str:
        batch = bisect.bisect_right(self._starts, row) - 1
        return f"{self._unit} {self._places[batch][row - self._starts[batch]]}"

    def in_last_batch(self, row: int) -> str:
        return self.of_row(self._starts[-1] + row)


def _assemble(table: Table, options: ReadOptions, reading: Reading) -> Trace:
    columns, places = table.columns, _Places(table.unit)
    keys, users = KeyCoder("key", required=True), KeyCoder("user", required=False)
    times: dict[TimeColumn, list[Values]] = {column: [] for column in columns.times}
    needed = rows_needed(columns, options)
    for batch in table.batches:
        if reading.skipped.total() > _MOST_SKIPPED + 10 * places.rows:
            raise TraceError(f"Over {_MOST_SKIPPED:,} lines are blank or comments. Remove them.")
        if needed is not None:
            room = needed - places.rows
            batch = Batch({p: values[:room] for p, values in batch.values.items()}, batch.places[:room])
        if not len(batch.places):
            continue
        places.add(batch.places)
        options.check("max_requests", places.rows, "requests")
        keys.add(batch.values[columns.key], places.in_last_batch)
        options.check("max_files", keys.at_least, "files")
        if columns.user is not None:
            users.add(batch.values[columns.user], places.in_last_batch)
        for column, batches in times.items():
            batches.append(compact(_time_values(batch, column)))
        if places.rows == needed:
            break
    if not places.rows:
        raise TraceError(NO_REQUESTS)

    order, reading.time = time_order(times, options, places.of_row)
    reading.rows, reading.reordered = places.rows, order is not None
    codes, distinct = keys.finish()
    options.check("max_files", len(distinct), "files")
    if order is not None:
        codes, appearing = by_first_appearance(codes[order])
        distinct = distinct[appearing]
    user_codes = None
    if columns.user is not None:
        user_codes, ids = users.finish()
        user_codes = number_users(user_codes if order is None else user_codes[order], ids)
    return Trace.adopt(*shuffled(codes, distinct, user_codes), "")


def _time_values(batch: Batch, column: TimeColumn) -> Values:
    if len(column.positions) == 1:
        return batch.values[column.positions[0]]
    date, clock = (as_series(batch.values[position]) for position in column.positions)
    clock = clock.dt.to_string("%H:%M:%S%.f") if clock.dtype == pl.Time else clock.cast(pl.String)
    return date.cast(pl.String).str.strip_chars() + " " + clock
