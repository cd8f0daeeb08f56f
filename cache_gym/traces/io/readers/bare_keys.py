"""Binary files whose records are just keys. Any bytes are valid there, so only the repeats show a key's width."""

import numpy as np

from cache_gym.traces.io.account import Reading
from cache_gym.traces.io.options import ReadOptions, setting
from cache_gym.traces.io.source import Source
from cache_gym.traces.io.tables.columns import choose_columns
from cache_gym.traces.io.tables.table import Batch, Table, check_file_length, records
from cache_gym.traces.io.text.decoding import is_text

_FEWEST_REPEATS = 20
_WORD = np.dtype(">i4")


def likely_width(head: bytes) -> int | None:
    """The bytes in a record, if the start of a file shows that: a 32-bit word comes again whole records later."""
    words = np.frombuffer(head, _WORD, len(head) // _WORD.itemsize)
    order = np.argsort(words, kind="stable")
    # Zeros fill the upper half of any wide field, so they show nothing about the width.
    gaps = np.diff(order)[(np.diff(words[order]) == 0) & (words[order][1:] != 0)]
    if len(words) >= 2 * _FEWEST_REPEATS and not words[::2].any() and np.mean(words[1::2] != 0) > 0.75:
        return 8
    if len(gaps) < _FEWEST_REPEATS:
        return None
    widths = [width for width in range(2, 17) if np.mean(gaps % width == 0) >= 0.8]
    if not widths:
        return None if np.mean(words == 0) > 0.25 else 4
    # In a loop of keys the gaps are all alike, and any of their divisors would fit.
    return 4 * widths[-1] if len(np.unique(gaps)) > 2 else None


def read_bare_keys(source: Source, record: np.dtype, options: ReadOptions, reading: Reading) -> Table:
    """Read the keys, with a doubt if the file looks like something else."""
    if is_text(source.head) and source.head.count(b"\n") > 1:
        reading.doubts.append(
            f"the content looks like text, and not like {reading.format}. Try it without format."
        )
    elif (width := likely_width(source.head)) not in (None, record.itemsize):
        other = {4: "cache2k", 8: "keys64", 24: "oracleGeneral"}.get(width or 0, "NAME")
        reading.doubts.append(
            f"the records seem to have {width} bytes, and not the {record.itemsize} of {reading.format}. "
            f"Try {setting('format', other)}."
        )
    columns = choose_columns(["key"], [[]], options, reading)
    check_file_length(source, record, columns, options)
    return Table(columns, (Batch({0: keys}, places) for keys, places in records(source, record)), "record")
