"""The traces of the cache2k benchmark: big-endian 32-bit keys, and nothing else."""

import numpy as np

from cache_gym.traces.io.account import Reading
from cache_gym.traces.io.options import ReadOptions
from cache_gym.traces.io.readers.bare_keys import likely_width, read_bare_keys
from cache_gym.traces.io.source import Source
from cache_gym.traces.io.tables.table import Table

RECORD = np.dtype(">i4")


def matches(source: Source) -> bool:
    """Whether a binary file is named like these traces, and repeats its keys as single words."""
    if source.name.endswith(".cache2k"):
        return True
    return (
        source.name.endswith((".trace", ".trc", ".trc.bin")) and likely_width(source.head) == RECORD.itemsize
    )


def read(source: Source, options: ReadOptions, reading: Reading) -> Table:
    """Read the keys."""
    return read_bare_keys(source, RECORD, options, reading)
