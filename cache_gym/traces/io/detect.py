"""Telling a file's format, and opening it with that format's reader."""

import re
from typing import AnyStr

from cache_gym.errors import TraceError
from cache_gym.traces.io.decoding import Text, is_text
from cache_gym.traces.io.layout import find_layout
from cache_gym.traces.io.options import ReadOptions, setting
from cache_gym.traces.io.readers import (
    access_log,
    address,
    arc,
    cache2k,
    delimited,
    jsonl,
    keys64,
    lines,
    llm_blocks,
    movielens,
    npy,
    oracle_general,
    parquet,
    webcachesim,
)
from cache_gym.traces.io.reading import Reading
from cache_gym.traces.io.source import Source
from cache_gym.traces.io.table import NO_REQUESTS, Table
from cache_gym.traces.trace import Trace

_BINARY = {
    "parquet": parquet,
    "npy": npy,
    "oracleGeneral": oracle_general,
    "cache2k": cache2k,
    "keys64": keys64,
}
_LINE_BY_LINE = {"jsonl": jsonl, "access-log": access_log}
_DATA_SETS = {"arc": arc, "llm-blocks": llm_blocks, "address": address}
_FIXED_COLUMNS = {"movielens": movielens, "webcachesim": webcachesim}

_FOREIGN_BYTES = {
    rb"\x80[\x02-\x05][\x95\]c}(]": "a pickle, and unpickling can run code. Save the keys as text or .npy",
    rb"(?s).{257}ustar[\0 ]": "a tar archive. Unpack it, and give the file that is the trace",
    rb"\xd0\xcf\x11\xe0\xa1\xb1": "an Office document. Save the table as CSV",
    rb"SQLite format 3\0": "an SQLite database. Export the table as CSV",
    rb"%PDF-|\x89PNG|\{\\rtf": "a document or an image. Give the trace as plain text",
    rb"\(lp0\n": "a pickle, and unpickling can run code. Save the keys as text or .npy",
}
_FOREIGN_TEXT = {
    r"(?i)<(!doctype|html|\?xml)": "a web page or XML, as a failed download leaves. Download the trace again",
    r"```": "Markdown. Remove the lines of backticks around the trace",
    r"version https://git-lfs": "a Git LFS pointer. Fetch the trace with git lfs pull",
    r'\[\s*($|[{"\[]|[\d\s,]+\]?$)': "a JSON array or a list. Write one key, or one object, a line",
}


def open_table(source: Source, options: ReadOptions, reading: Reading) -> Table | Trace:
    """Open the file in the format that `options` give, or else in the one that its start shows."""
    if not source.head:
        raise TraceError(NO_REQUESTS)
    reading.format = options.format or _binary_format(source, options)
    if reading.format in _BINARY:
        return _BINARY[reading.format].read(source, options, reading)

    text = Text(source, options, reading)
    # Whoever names a key column is reading the file as a plain table.
    if reading.format is None and options.key is None:
        reading.format = next(
            (name for name, reader in _DATA_SETS.items() if reader.matches(text, source.name)), None
        )
    if reading.format in _DATA_SETS:
        return _DATA_SETS[reading.format].read(text, options, reading)
    if reading.format is None:
        _refuse_foreign(_FOREIGN_TEXT, "".join(line for _, line in text.content()[:1]))
        reading.format = next((name for name, reader in _LINE_BY_LINE.items() if reader.matches(text)), None)
    if reading.format in _LINE_BY_LINE:
        return _LINE_BY_LINE[reading.format].read(text, options, reading)

    layout = None if reading.format == "lines" else find_layout(text, options)
    if layout is None:
        if reading.format in _FIXED_COLUMNS:
            raise TraceError(f"A {reading.format} file has several columns, but this has one. Drop format.")
        reading.format = "lines"
        return lines.read(text, options, reading)
    if reading.format is None:
        fitting = (name for name, reader in _FIXED_COLUMNS.items() if reader.matches(layout, source.name))
        reading.format = next(fitting, "csv")
    names = _FIXED_COLUMNS[reading.format].NAMES if reading.format in _FIXED_COLUMNS else None
    return delimited.read(text, layout, options, reading, names)


def _binary_format(source: Source, options: ReadOptions) -> str | None:
    """The format of a binary file, or None for text."""
    if source.head.startswith(npy.MAGIC):
        return "npy"
    text = is_text(source.head)
    if source.head.startswith(parquet.MAGIC) and not (text and b"\n" in source.head):
        return "parquet"
    _refuse_foreign(_FOREIGN_BYTES, source.head)
    # A few binary records can pass for text, so a binary format's own suffix outranks the content.
    suffix = source.name.rpartition(".")[2]
    for name in _BINARY:
        if suffix == name.lower() and "." in source.name and not (text and source.head.count(b"\n") > 1):
            return name
    if text or options.encoding or options.separator:
        return None
    for name in ("oracleGeneral", "cache2k"):
        if _BINARY[name].matches(source):
            return name
    raise TraceError(
        "The file is not text, and nothing shows its format; it may be damaged. For binary records give "
        f"{setting('format', 'cache2k')}, keys64 or {setting('format', 'oracleGeneral')}; for text in an unusual "
        f"encoding, {setting('encoding', 'NAME')}."
    )


def _refuse_foreign(kinds: dict[AnyStr, str], start: AnyStr) -> None:
    for pattern, description in kinds.items():
        if re.match(pattern, start):
            raise TraceError(f"This is {description}.")
