"""Tables as CSV that a spreadsheet opens safely. It needs no polars, which would hang in a forked process."""

import csv
import json
import re
from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def as_csv(rows: Sequence[Mapping[str, Any]]) -> str:
    """The rows, with a `'` before any text that looks like a formula. A list is written as JSON."""
    names = list(dict.fromkeys(name for row in rows for name in row))
    lines: list[str] = []
    # Told to end lines with \n, it would leave \r unquoted.
    writer = csv.writer(SimpleNamespace(write=lines.append))
    writer.writerow(map(_cell, names))
    writer.writerows([_cell(row.get(name)) for name in names] for row in rows)
    return "".join(line.removesuffix("\r\n") + "\n" for line in lines)


def _cell(value: Any) -> Any:
    if isinstance(value, bool | list | tuple):
        return json.dumps(value)
    if not isinstance(value, str):
        return value
    text = value.encode("utf-8", "backslashreplace").decode()  # a file's name need not be valid Unicode
    return f"'{text}" if _FORMULA.match(text) else text
