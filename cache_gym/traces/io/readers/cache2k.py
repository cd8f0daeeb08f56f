"""The traces of the cache2k benchmark: big-endian 32-bit keys, and nothing else."""

import numpy as np

from cache_gym.traces.io.options import ReadOptions
from cache_gym.traces.io.reading import Reading
from cache_gym.traces.io.source import Source
from cache_gym.traces.io.table import Table, read_bare_keys

RECORD = np.dtype(">i4")

_FEWEST_REPEATS = 20


def matches(source: Source) -> bool:
    """Whether a binary file is named like these traces, and repeats its keys as single words.

    Any bytes are valid keys. But in wider records, a word comes again a whole number of records later.
    """
    if source.name.endswith(".cache2k"):
        return True
    if not source.name.endswith((".trace", ".trc", ".trc.bin")):
        return False
    words = np.frombuffer(source.head, RECORD, len(source.head) // RECORD.itemsize)
    order = np.argsort(words, kind="stable")
    # Zeros fill the upper half of any wide field, so they show nothing about the width.
    gaps = np.diff(order)[(np.diff(words[order]) == 0) & (words[order][1:] != 0)]
    if len(gaps) < _FEWEST_REPEATS or np.mean(words == 0) > 0.25:
        return False
    return all(np.mean(gaps % width == 0) < 0.8 for width in range(2, 17))


def read(source: Source, options: ReadOptions, reading: Reading) -> Table:
    """Read the keys."""
    return read_bare_keys(source, RECORD, options, reading)
