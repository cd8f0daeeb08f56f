"""Big-endian 64-bit keys, and nothing else, as in Scarab Research's traces."""

import numpy as np

from cache_gym.traces.io.account import Reading
from cache_gym.traces.io.options import ReadOptions
from cache_gym.traces.io.readers.bare_keys import read_bare_keys
from cache_gym.traces.io.source import Source
from cache_gym.traces.io.tables.table import Table

RECORD = np.dtype(">i8")


def read(source: Source, options: ReadOptions, reading: Reading) -> Table:
    """Read the keys."""
    return read_bare_keys(source, RECORD, options, reading)
