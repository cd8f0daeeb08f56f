"""Decodes a Parquet file in a process of its own, because polars can abort on a damaged one.

Run as a script, with the file's path. It prints one line of JSON that describes the table, reads one
that says which columns and how many rows are wanted, and then writes those as an Arrow stream.
"""

import json
import sys
from pathlib import Path

import polars as pl

_SAMPLE_ROWS = 100


def _cells(column: pl.Series) -> list[str]:
    if column.dtype.is_nested() or column.dtype in (pl.Duration, pl.Binary):
        return [""] * len(column)
    return column.cast(pl.String).fill_null("").str.slice(0, 200).to_list()


def _serve(path: Path) -> None:
    table = pl.scan_parquet(path.resolve(), glob=False, hive_partitioning=False)
    head = table.head(_SAMPLE_ROWS).collect()
    n_rows = table.select(pl.len()).collect().item()
    print(json.dumps([n_rows, head.columns, [_cells(column) for column in head]]), flush=True)
    positions, n_wanted = json.loads(input())
    table.select(pl.nth(positions)).head(n_wanted).collect().write_ipc_stream(sys.stdout.buffer)


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))
