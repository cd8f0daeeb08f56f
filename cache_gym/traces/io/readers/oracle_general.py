"""libCacheSim's oracleGeneral: little-endian records of time, key, size and next access."""

from collections.abc import Iterator

import numpy as np

from cache_gym.errors import TraceError
from cache_gym.traces.io.account import SIZE_ZERO, Reading
from cache_gym.traces.io.options import ReadOptions
from cache_gym.traces.io.source import COPY_AGAIN, Source
from cache_gym.traces.io.tables.columns import Columns, choose_columns
from cache_gym.traces.io.tables.table import Batch, Table, check_file_length, records

NAMES = ("time", "key", "size", "next_access")
RECORD = np.dtype(list(zip(NAMES, ("<u4", "<u8", "<u4", "<i8"), strict=True)))

_CHECKED_A_BLOCK = 500
_FAR = 2**40
_NEVER = 2**63 - 1


def matches(source: Source) -> bool:
    """Whether the name says so, or each first record's next access is a later request or none."""
    following = np.frombuffer(source.head, RECORD, len(source.head) // RECORD.itemsize)["next_access"]
    later = (following > np.arange(len(following))) & (following < _FAR)
    plausible = len(following) > 0 and (later | (following == -1) | (following == _NEVER)).all()
    return "oraclegeneral" in source.name or bool(plausible)


def read(source: Source, options: ReadOptions, reading: Reading) -> Table:
    """Read the records. As in libCacheSim, one of size 0 is not a request."""
    columns = choose_columns(NAMES, [[] for _ in NAMES], options, reading)
    check_file_length(source, RECORD, columns, options)
    return Table(columns, _batches(source, columns, reading), "record")


def _batches(source: Source, columns: Columns, reading: Reading) -> Iterator[Batch]:
    for block, places in records(source, RECORD):
        # Lost or added bytes shift every later record, which puts other fields in the next access.
        # So a sample shows the damage, at a fraction of the cost.
        rows = np.append(np.arange(0, len(block), max(1, len(block) // _CHECKED_A_BLOCK)), len(block) - 1)
        following = block["next_access"][rows]
        if len(wrong := np.flatnonzero((np.abs(following) >= _FAR) & (following != _NEVER))):
            raise TraceError(
                f"The file is damaged, or is not oracleGeneral: record {places[rows[wrong[0]]]:,} gives "
                f"{following[wrong[0]]} as its next access. {COPY_AGAIN}"
            )
        kept: range | np.ndarray = places
        sizes = block["size"].astype(np.int64)
        if not sizes.min():
            kept = np.flatnonzero(sizes) + places.start
            reading.skip(SIZE_ZERO, len(block) - len(kept))
            block = block[sizes != 0]
            sizes = sizes[sizes != 0]
        values = [block["time"], block["key"], sizes, block["next_access"]]
        yield Batch({position: values[position] for position in columns.positions}, kept)
    if reading.skipped[SIZE_ZERO] == places.stop - 1:
        raise TraceError(
            "Every record has size 0, and such records are skipped, as in libCacheSim. Give them sizes."
        )
