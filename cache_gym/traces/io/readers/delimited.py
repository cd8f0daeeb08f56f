"""CSV and its kin: a table with any separator."""

import csv
import re
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from cache_gym.errors import TraceError
from cache_gym.traces.io.columns import Columns, choose_columns, is_value
from cache_gym.traces.io.decoding import Block, Text
from cache_gym.traces.io.layout import RULE, SEPARATORS, STAND_IN, Layout, Row, row_reader, split_row
from cache_gym.traces.io.options import ReadOptions, setting
from cache_gym.traces.io.reading import Reading
from cache_gym.traces.io.table import NO_REQUESTS, PLAIN_COMMENT, Batch, Table, unclear_comment

_PIECE = 2**18


def read(
    text: Text, layout: Layout, options: ReadOptions, reading: Reading, names: Sequence[str] | None = None
) -> Table:
    """Read a table. `names` stand in for a header, in a format that fixes its columns."""
    if not layout.rows:
        for number, line in enumerate(text.sample[layout.start :], layout.start + 1):
            if options.comments is None and line.startswith("#") and not re.match(PLAIN_COMMENT, line):
                raise unclear_comment(number, line)
        raise TraceError(NO_REQUESTS)
    if names is not None and layout.names is None and len(names) != layout.width:
        raise TraceError(
            f"A {reading.format} file has the columns {', '.join(names)}, but this has {layout.width}. "
            f"Give {setting('format', 'csv')} and {setting('key', 'COLUMN')}."
        )
    reading.separator = SEPARATORS.get(layout.separator, repr(layout.separator))
    if layout.header_line is not None:
        reading.header = f"line {layout.header_line + 1}"
    reading.skip("above the table", layout.start - (layout.header_line is not None))
    columns = choose_columns(layout.names or names, layout.sample(), options, reading)
    return Table(columns, _Parser(layout, columns, options, reading).batches(text))


class _Parser:
    """polars parses runs of regular lines. The rest go line by line, so that no oddity passes unseen."""

    def __init__(self, layout: Layout, columns: Columns, options: ReadOptions, reading: Reading) -> None:
        self.layout, self.columns, self.options, self.reading = layout, columns, options, reading
        self.separator = STAND_IN if layout.separator == "::" else layout.separator
        marks = self.separator + ('\n"\t' if self.separator == " " else '\n"')
        self.not_marks = bytes(set(range(256)) - set(marks.encode()))
        self.marks_of_row = (self.separator * (layout.width - 1) + "\n").encode()
        separator = rf"\x{ord(self.separator):02x}"
        tab = r"\t" if self.separator == " " else ""
        cell = rf'(?:"(?:[^"\n{tab}]|"")*"|[^"\n{tab}{separator}]*)'
        self.quoted_rows = rf"\A(?:{cell}(?:{separator}{cell}){{{layout.width - 1}}}\n)*\z"
        # The lines of a row whose quotes were still open at the end of the last block.
        self.unfinished: list[str] = []

    def batches(self, text: Text) -> Iterator[Batch]:
        end = 0
        for block in text.blocks(skip=self.layout.start):
            yield from self._parse(block)
            end = block.first_line + block.n_lines
        if self.unfinished:
            raise self._open_quote(end - len(self.unfinished))

    def _parse(self, block: Block) -> Iterator[Batch]:
        """Halve a block until its odd lines are in small pieces."""
        if not self.unfinished and (batch := self._regular(block)) is not None:
            yield batch
        elif len(block.data) > _PIECE and (cut := block.data.rfind(b"\n", 0, len(block.data) // 2) + 1):
            n_lines = block.data.count(b"\n", 0, cut)
            yield from self._parse(Block(block.data[:cut], block.first_line, n_lines))
            yield from self._parse(
                Block(block.data[cut:], block.first_line + n_lines, block.n_lines - n_lines)
            )
        else:
            yield self._line_by_line(block)

    def _regular(self, block: Block) -> Batch | None:
        """The rows, if every line has exactly the table's fields and is a request."""
        data = block.data.replace(b"::", STAND_IN.encode()) if self.layout.separator == "::" else block.data
        if b"#" in data and self.options.comments is not False and _has(data, r"(?m)^\s*#"):
            return None
        if self.separator == " " and _has(data, r"(?m)^ |  | $"):
            return None
        if b'"' in data:
            if self.layout.width > 200 or not _has(data, self.quoted_rows):
                return None
        elif data.translate(None, self.not_marks) != self.marks_of_row * block.n_lines:
            return None
        positions = self.columns.positions
        header = self.separator.join(f'"{position}"' for position in range(self.layout.width)) + "\n"
        frame = pl.read_csv(
            header.encode() + data, separator=self.separator, columns=positions, infer_schema=False
        )
        keys = frame[str(self.columns.key)]
        if keys.has_nulls() or len(frame) != block.n_lines or self._may_be_no_request(keys):
            return None
        values = {position: frame[str(position)] for position in positions}
        return Batch(values, range(block.first_line, block.first_line + block.n_lines))

    def _may_be_no_request(self, keys: pl.Series) -> bool:
        """Whether some key could belong to a blank row, a rule, or a copy of the header."""
        unusual = keys.filter((keys < "/") | (keys >= ":")).str.strip_chars()
        name = self.layout.names[self.columns.key] if self.layout.names else ""
        return bool(((unusual == name) | unusual.str.contains("^[-+:=]*$")).any())

    def _line_by_line(self, block: Block) -> Batch:
        lines = self.unfinished + [line + "\n" for line in block.data.decode().split("\n")[:-1]]
        first_line = block.first_line - len(self.unfinished)
        rows, places = [], []
        done = 0  # Lines that belong to finished rows, or were skipped.
        taken = 0  # Lines handed to the parser, or skipped.

        def feed() -> Iterator[str]:
            nonlocal done, taken
            for line in lines:
                taken += 1
                if done == taken - 1 and self._skip(line.strip(), first_line + done):
                    done = taken
                else:
                    yield line

        try:
            for cells in row_reader(feed(), self.layout.separator, strict=False):
                if taken == len(lines) and _ends_inside_quotes(lines[done:], self.layout.separator):
                    break
                if (row := self._request(cells, first_line + done, taken - done)) is not None:
                    rows.append(row)
                    places.append(first_line + done)
                done = taken
        except csv.Error:
            raise self._open_quote(first_line + done) from None
        self.unfinished = lines[done:]
        values = {p: pl.Series([row[p] for row in rows], dtype=pl.String) for p in self.columns.positions}
        return Batch(values, np.array(places))

    def _skip(self, line: str, number: int) -> bool:
        if line.startswith("#") and self.options.comments is not False:
            fits = len(split_row(line, self.layout.separator)) == self.layout.width
            if self.options.comments is None and fits and not re.match(PLAIN_COMMENT, line):
                raise unclear_comment(number, line)
            self.reading.skip("comment")
            return True
        if not line or RULE.fullmatch(line):
            self.reading.skip("blank")
            return True
        return False

    def _request(self, cells: Row, line: int, n_lines: int) -> Row | None:
        row, width = [cell.strip() for cell in cells], self.layout.width
        if not any(row) or row == self.layout.names:
            self.reading.skip("repeated header" if any(row) else "blank")
            return None
        if n_lines > 1 and self._swallows_rows(row):
            raise self._open_quote(line)
        if len(row) < width or any(row[width:]):
            raise TraceError(
                f"The table has {width} fields a row, but line {line} has {len(row)}: "
                f"{self.layout.separator.join(row)[:60]!r}. Complete or remove that line, and quote any "
                "value that holds the separator. "
                f"If each whole line is a key, give {setting('format', 'lines')}."
            )
        return row

    def _swallows_rows(self, row: Row) -> bool:
        """Whether a cell of several lines is the work of a stray quote, rather than a long note."""
        if any("\n" in row[position] for position in self.columns.positions if position < len(row)):
            return True
        inner_lines = (line for cell in row for line in cell.split("\n")[1:])
        last = self.layout.rows[-1]
        return any(
            len(cells := split_row(line, self.layout.separator)) == len(last)
            and is_value(cells[0]) == is_value(last[0])
            for line in inner_lines
        )

    def _open_quote(self, line: int) -> TraceError:
        return TraceError(
            f"A quote opens in line {line} and does not close there, or a field is too long. "
            "The file may be truncated. Close the quote, or remove the line."
        )


def _has(data: bytes, pattern: str) -> bool:
    return bool(pl.Series([data]).cast(pl.String).str.contains(pattern)[0])


def _ends_inside_quotes(lines: list[str], separator: str) -> bool:
    """Whether the one row in `lines` would swallow a further line."""
    return len(list(row_reader([*lines, "more\n"], separator, strict=False))) == 1
