"""Tables as CSV that a spreadsheet opens safely."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from cache_gym.files import atomic_path


def as_csv(table: pl.DataFrame) -> str:
    """The table, with a `'` before any text that looks like a formula."""
    formula, guarded = r"^(\s*[=+\-@]|[\t\r])", "'${1}"
    safe = table.with_columns(pl.col(pl.String).str.replace(formula, guarded))
    safe.columns = pl.Series(table.columns).str.replace(formula, guarded).to_list()
    return safe.write_csv()


def write_rows(rows: Sequence[Mapping[str, Any]], path: Path) -> None:
    """Write rows as CSV, atomically. A column in which any row has a list is written as JSON."""
    names = dict.fromkeys(name for row in rows for name in row)
    columns = {name: [row.get(name) for row in rows] for name in names}
    for name, values in columns.items():
        if any(isinstance(value, list | tuple) for value in values):
            columns[name] = list(map(json.dumps, values))
        else:
            columns[name] = list(map(_encodable, values))
    with atomic_path(path) as scratch:
        scratch.write_text(as_csv(pl.DataFrame(columns, strict=False)), encoding="utf-8", newline="")


def _encodable(value: Any) -> Any:
    """A file's name need not be valid Unicode."""
    return value.encode("utf-8", "backslashreplace").decode() if isinstance(value, str) else value
