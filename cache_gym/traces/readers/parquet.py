"""A Parquet table, or a trace written by `Trace.save`."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import polars as pl

from cache_gym.errors import TraceError
from cache_gym.traces.columns import choose_columns
from cache_gym.traces.keys import text_array
from cache_gym.traces.options import NO_COLUMN, ReadOptions
from cache_gym.traces.reading import Reading
from cache_gym.traces.source import COPY_AGAIN, Source
from cache_gym.traces.table import NO_REQUESTS, Batch, Table, check_length, rows_needed
from cache_gym.traces.trace import Trace

MAGIC = b"PAR1"
METADATA_KEY = "cache_gym.trace"
FORMAT_VERSION = 1


def read(source: Source, options: ReadOptions, reading: Reading) -> Table | Trace:
    """Read only the columns and rows that are needed."""
    with source.seekable() as file, _as_trace_errors():
        saved = pl.read_parquet_metadata(file).get(METADATA_KEY)
        n_rows = _scan(file).select(pl.len()).collect().item()
        if saved is not None:
            return _saved_trace(file, n_rows, json.loads(saved), options, reading)
        if not n_rows:
            raise TraceError(NO_REQUESTS)
        head = _scan(file).head(100).collect()
        sample = [["" if cell is None else str(cell) for cell in column] for column in map(_shown, head)]
        # pandas stores its index as a column, under a name that reads as "index".
        names = ["" if name.startswith("__index_level_") else name for name in head.columns]
        columns = choose_columns(names, sample, options, reading)
        check_length(n_rows, columns, options)
        needed = _scan(file).select(pl.nth(columns.positions)).head(rows_needed(columns, options) or n_rows)
        frame = needed.collect()
    values = dict(zip(columns.positions, frame, strict=True))
    return Table(columns, [Batch(values, range(1, len(frame) + 1))], "row")


def _scan(file: IO[bytes]) -> pl.LazyFrame:
    file.seek(0)
    return pl.scan_parquet(file)


def _shown(column: pl.Series) -> pl.Series:
    """A column that Python can always hold: dates as text, and what has parts as nulls."""
    if column.dtype.is_nested() or column.dtype == pl.Duration:
        return pl.Series([None] * len(column))
    return column.cast(pl.String) if column.dtype.is_temporal() else column


@contextmanager
def _as_trace_errors() -> Iterator[None]:
    try:
        yield
    except TraceError:
        raise
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError, ValueError, KeyError) as error:
        cause = str(error).partition("\n")[0][:200]
        raise TraceError(f"The Parquet file is truncated or damaged ({cause}). {COPY_AGAIN}") from None


def _saved_trace(file: IO[bytes], n_rows: int, saved: Any, options: ReadOptions, reading: Reading) -> Trace:
    if saved["version"] != FORMAT_VERSION:
        raise TraceError(
            f"The trace was saved in format version {saved['version']}, and this cache-gym reads "
            f"version {FORMAT_VERSION}. Upgrade cache-gym, or save the trace again."
        )
    length, n_files = saved["requests"], saved["n_files"]
    options.check("max_requests", length, "requests")
    options.check("max_files", n_files, "files")
    if n_rows > max(length, n_files):
        raise ValueError("it has more rows than were saved")
    frame = _scan(file).collect()

    def column(name: str, size: int) -> Any:
        if name not in frame.columns:
            return None
        values = frame[name].head(size)
        if values.has_nulls() or len(values) != size:
            raise ValueError(f"{name} has gaps")
        return text_array(values) if values.dtype == pl.String else values.to_numpy()

    checked = Trace(
        column("file", length),
        n_files,
        users=column("user", length),
        popularity=column("catalogue_popularity", n_files),
    )
    if checked.fingerprint() != saved["fingerprint"]:
        raise ValueError("its content is not what was saved")
    users = None if options.user == NO_COLUMN else checked.users
    trace = Trace.adopt(checked.requests, n_files, column("catalogue_key", n_files), users, "")
    trace.popularity = checked.popularity
    reading.key, reading.rows = "the saved file numbers", length
    reading.user = None if users is None else "the saved user numbers"
    return trace
