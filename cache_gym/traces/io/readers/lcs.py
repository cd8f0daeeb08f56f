"""libCacheSim's own format: a header of 8,192 bytes, then little-endian records that grow with the version."""

from collections.abc import Iterator

import numpy as np

from cache_gym.errors import TraceError
from cache_gym.traces.io.account import SIZE_ZERO, Reading
from cache_gym.traces.io.options import ReadOptions
from cache_gym.traces.io.source import COPY_AGAIN, Source
from cache_gym.traces.io.tables.columns import Columns, choose_columns
from cache_gym.traces.io.tables.table import Batch, Table, check_length, records

MAGIC = (0x123456789ABCDEF0).to_bytes(8, "little")

_HEADER_BYTES = 8192
_RECORD_BYTES = {1: 24, 2: 28, 3: 36, 4: 40, 5: 44, 6: 52, 7: 68, 8: 100}


def _record(version: int) -> np.dtype:
    fields = [("time", "<u4"), ("key", "<u8"), ("size", "<u4" if version < 3 else "<i8"), ("op", "u1")]
    names, formats = zip(*fields[: 3 if version == 1 else 4], strict=True)
    return np.dtype({"names": names, "formats": formats, "itemsize": _RECORD_BYTES[version]})


def read(source: Source, options: ReadOptions, reading: Reading) -> Table:
    """Every record is a request, unless its size is 0."""
    header = source.read(_HEADER_BYTES)
    if len(header) < _HEADER_BYTES or not (header.startswith(MAGIC) and header.endswith(MAGIC)):
        raise TraceError(f"The header is truncated or damaged, or the file is not lcs. {COPY_AGAIN}")
    _, version, _, declared = np.frombuffer(header, "<i8", 4).tolist()
    if version not in _RECORD_BYTES:
        raise TraceError(
            f"This is version {version} of lcs, and 1 to 8 can be read. Convert it to oracleGeneral."
        )
    record = _record(version)
    names = record.names or ()
    columns = choose_columns(names, [[] for _ in names], options, reading)
    check_length(declared, columns, options)
    return Table(columns, _batches(source, record, declared, columns, reading), "record")


def _batches(
    source: Source, record: np.dtype, declared: int, columns: Columns, reading: Reading
) -> Iterator[Batch]:
    names, done = record.names or (), 0
    for block, places in records(source, record):
        batch = Batch({position: block[names[position]] for position in columns.positions}, places)
        sized = np.flatnonzero(block["size"])
        reading.skip(SIZE_ZERO, len(block) - len(sized))
        done += len(block)
        yield batch if len(sized) == len(block) else batch.take(sized)
    if done < declared:
        raise TraceError(f"The file is truncated: it has {done:,} of its {declared:,} records. {COPY_AGAIN}")
