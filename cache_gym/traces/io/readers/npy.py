"""A NumPy array: of keys, of records with named fields, or with one column a field. Never unpickled."""

import math
import tokenize
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from cache_gym.errors import TraceError
from cache_gym.traces.io.account import Reading
from cache_gym.traces.io.options import ReadOptions
from cache_gym.traces.io.source import COPY_AGAIN, Source
from cache_gym.traces.io.tables.columns import choose_columns
from cache_gym.traces.io.tables.table import NO_REQUESTS, Batch, Table, check_length, records

MAGIC = b"\x93NUMPY"

_MOST_COLUMNS = 1000


def read(source: Source, options: ReadOptions, reading: Reading) -> Table:
    """Read the array block by block, after checking its header."""
    shape, by_column, dtype = _header(source)
    if math.prod(shape) == 0:
        raise TraceError(NO_REQUESTS)
    n_rows, width = shape if len(shape) == 2 and min(shape) > 1 else (max(shape), 1)
    kinds = [dtype[name] for name in dtype.names] if dtype.names else [dtype]
    flat = n_rows * width == math.prod(shape) and width <= (1 if dtype.names else _MOST_COLUMNS)
    if not flat or any(kind.kind not in "iufSUMm" or not kind.itemsize for kind in kinds):
        raise TraceError(f"An array of {dtype} with shape {shape} is not a trace. Save one key a request.")
    options.check("max_line_length", dtype.itemsize * width, "bytes in a row")

    blocks = _blocks(source, dtype, n_rows, width, by_column, options)
    first = next(blocks)
    sample = [[str(cell) for cell in _column(first, p)[:100]] for p in range(max(width, len(kinds)))]
    columns = choose_columns(dtype.names, sample, options, reading)
    check_length(n_rows, columns, options)

    def batches() -> Iterator[Batch]:
        block: np.ndarray | None = first
        done = 0
        while block is not None:
            values = {position: _column(block, position) for position in columns.positions}
            yield Batch(values, range(done + 1, done + len(block) + 1))
            done += len(block)
            block = next(blocks, None)

    return Table(columns, batches(), "row")


def _header(source: Source) -> tuple[tuple[int, ...], bool, np.dtype]:
    stream: Any = source
    try:
        with warnings.catch_warnings(action="ignore"):
            old = np.lib.format.read_magic(stream) == (1, 0)
            parse = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
            shape, by_column, dtype = parse(stream)
    except (ValueError, TypeError, SyntaxError, OverflowError, tokenize.TokenError):
        raise TraceError(f"The .npy header is truncated or damaged. {COPY_AGAIN}") from None
    if dtype.hasobject:
        raise TraceError(
            "The array holds pickled objects, and unpickling can run code. "
            "Save it with a type of its own, such as keys.astype(str)."
        )
    if not shape or min(shape) < 0:
        raise TraceError(f"An array with shape {shape} is not a trace. Save one key a request.")
    return shape, by_column, dtype


def _blocks(
    source: Source, dtype: np.dtype, n_rows: int, width: int, by_column: bool, options: ReadOptions
) -> Iterator[np.ndarray]:
    whole = by_column and width > 1
    if whole:
        options.check("max_requests", n_rows, "requests")
    done, held = 0, []
    for block, _ in records(source, np.dtype((dtype, (width,))) if width > 1 else dtype):
        done += len(block)
        if done > n_rows:
            raise TraceError(f"The file goes on after its {n_rows:,} rows. Save one array a file.")
        if whole:
            held.append(block)
        else:
            yield block
    if done < n_rows:
        raise TraceError(f"The file is truncated: it has {done:,} of its {n_rows:,} rows. {COPY_AGAIN}")
    if whole:
        yield np.concatenate(held).reshape(width, n_rows).T


def _column(block: np.ndarray, position: int) -> np.ndarray:
    column = (
        block[block.dtype.names[position]]
        if block.dtype.names
        else block.reshape(len(block), -1)[:, position]
    )
    if column.dtype.kind == "U":
        native = column.astype(column.dtype.newbyteorder("="))
        if native.view(np.uint32).max() > 0x10FFFF:
            raise TraceError(f"The array's text is damaged. {COPY_AGAIN}")
    return column
