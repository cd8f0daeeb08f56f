"""Reading a trace from a file."""

import gzip
import lzma
from pathlib import Path

import numpy as np
import polars as pl

from cache_gym.errors import TraceError
from cache_gym.traces.numbering import by_first_appearance, shuffled
from cache_gym.traces.options import ReadOptions
from cache_gym.traces.trace import Trace


def read_trace(path: Path | None, options: ReadOptions) -> Trace:
    """Read integer keys from cache2k, a MovieLens CSV, or one key a line."""
    if path is None:
        raise TraceError("Give a file's path.")
    data = path.read_bytes()
    data = {".gz": gzip.decompress, ".xz": lzma.decompress}.get(path.suffix, bytes)(data)
    if options.format == "cache2k":
        keys = np.frombuffer(data, ">u4").astype(np.uint64)
    elif data.startswith(b"userId,"):
        keys = pl.read_csv(data).sort("timestamp", maintain_order=True)["movieId"].to_numpy()
    else:
        keys = np.array([int(line) for line in data.splitlines() if line.strip(b"* ")])
    distinct, numbers = np.unique(keys, return_inverse=True)
    codes, order = by_first_appearance(numbers.astype(np.int32))
    return shuffled(codes, distinct[order], None, path.name)
