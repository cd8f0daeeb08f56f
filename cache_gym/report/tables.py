"""Tables as CSV that a spreadsheet opens safely."""

import polars as pl


def as_csv(table: pl.DataFrame) -> str:
    """The table, with a `'` before any text that looks like a formula."""
    formula, guarded = r"^(\s*[=+\-@]|[\t\r])", "'${1}"
    safe = table.with_columns(pl.col(pl.String).str.replace(formula, guarded))
    safe.columns = pl.Series(table.columns).str.replace(formula, guarded).to_list()
    return safe.write_csv()
