"""Putting requests in time order, and refusing where two readings of the times give two orders."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from cache_gym.errors import TraceError
from cache_gym.traces.io.options import NO_COLUMN, ReadOptions, setting
from cache_gym.traces.io.tables.arena import Arena
from cache_gym.traces.io.tables.columns import TimeColumn
from cache_gym.traces.io.tables.keys import Locate, Values, as_series
from cache_gym.traces.io.text.dates import (
    DAY_FIRST,
    FILE_ORDER,
    MONTH_FIRST,
    YEAR_FIRST,
    date_readings,
    kind_of_date,
)

Order = np.ndarray | None
"""The rows in time order, or None if they are in it already."""

_KEEP_ORDER = f"{setting('time', NO_COLUMN)} to keep the file's order"
_POINT, _COMMA = "a decimal point", "a decimal comma"
_DECIDED_BY = {
    DAY_FIRST: setting("day_first", True),
    MONTH_FIRST: setting("day_first", False),
    YEAR_FIRST: "four-digit years",
    _POINT: setting("decimal", "'.'"),
    _COMMA: setting("decimal", "','"),
    FILE_ORDER: setting("time", NO_COLUMN),
}


def compact(values: Values, arena: Arena) -> Values:
    """A batch of times in the least memory that loses nothing."""
    if isinstance(values, np.ndarray) and values.dtype.kind in "mM":
        return pl.Series(values.astype(np.int64)).set(pl.Series(np.isnat(values)), None)
    if isinstance(values, np.ndarray) and values.dtype.kind in "iu":
        return arena.copy(values, values.dtype.newbyteorder("="))
    column = as_series(values)
    if (column.dtype == pl.String or column.dtype == pl.Int64) and not (
        whole := column.cast(pl.Int64, strict=False)
    ).has_nulls():
        return whole.to_numpy()
    return column


def time_order(
    batches: dict[TimeColumn, list[Values]], options: ReadOptions, locate: Locate
) -> tuple[Order, str | None]:
    """The order of the rows, and the time column that gave it. `batches` is emptied, to free memory."""
    if len(batches) == 1:
        ((only, parts),) = batches.items()
        if only.sure and "date" not in only.label.lower() and _are_rising_numbers(parts):
            batches.clear()
            return None, only.label
    keys: dict[TimeColumn, np.ndarray] = {}
    for column in list(batches):
        values = _joined(batches.pop(column))
        try:
            keys[column] = _sort_key(column, values, options, locate)
        except TraceError:
            # A column that only looked like times at first is no reason to refuse the file.
            if column.sure or _mostly_times(values):
                raise
    for column, key in keys.items():
        if not column.sure and not _is_sorted(key):
            raise TraceError(
                f"The column {column.label} looks like times, and is out of order. Give "
                f"{setting('time', column.option)} to replay by it, or {_KEEP_ORDER}."
            )
    sure = {column: key for column, key in keys.items() if column.sure}
    for column, key in sure.items():
        order = stable_order(key)
        if all(_is_sorted(other, order) for other in sure.values() if other is not key):
            return order, column.label
    if sure:
        raise TraceError(
            f"The columns {' and '.join(column.label for column in sure)} give different orders. "
            f"Choose with {setting('time', 'COLUMN')}, or give {_KEEP_ORDER}."
        )
    return None, None


def stable_order(key: np.ndarray) -> Order:
    """The stable sort of the rows by `key`."""
    if _is_sorted(key):
        return None
    row_bits = len(key).bit_length()
    if key.dtype.kind == "f" or (int(key.max()) - int(key.min())).bit_length() + row_bits > 63:
        return np.argsort(key, kind="stable")
    # With the row in the low bits no two values tie, so the much faster unstable sort will do.
    packed = key.astype(np.int64)
    packed -= packed[np.argmin(key)]
    packed <<= row_bits
    packed |= np.arange(len(key), dtype=np.uint32)
    packed.sort()
    packed &= (1 << row_bits) - 1
    return packed


def _is_sorted(key: np.ndarray, order: Order = None) -> bool:
    ordered = key if order is None else key[order]
    return bool((ordered[:-1] <= ordered[1:]).all())


def _are_rising_numbers(batches: Sequence[Values]) -> bool:
    """The usual case in a long trace, which is told without joining the batches."""
    last = None
    for batch in batches:
        if (
            not isinstance(batch, np.ndarray)
            or not _is_sorted(batch)
            or (last is not None and batch[0] < last)
        ):
            return False
        last = batch[-1]
    return True


def _joined(batches: Sequence[Values]) -> pl.Series:
    arrays = [batch for batch in batches if isinstance(batch, np.ndarray)]
    if len(arrays) == len(batches):
        return pl.Series(np.concatenate(arrays))
    return pl.concat([as_series(batch).to_frame("time") for batch in batches], how="vertical_relaxed")["time"]


def _mostly_times(values: pl.Series) -> bool:
    spread = values.drop_nulls().gather_every(len(values) // 100 + 1).cast(pl.String)
    return sum(bool(cell.isdigit() or kind_of_date(cell)) for cell in spread) > min(len(values), 100) * 0.9


def _sort_key(column: TimeColumn, values: pl.Series, options: ReadOptions, locate: Locate) -> np.ndarray:
    def refuse(row: int) -> TraceError:
        cell = "" if values[row] is None else str(values[row])[:60]
        problem = f"{cell!r} is not a number or date like those before it" if cell else "there is no time"
        return TraceError(
            f"In {locate(row)}, column {column.label}, {problem}. Correct it, choose another column with "
            f"{setting('time', 'COLUMN')}, or give {_KEEP_ORDER}."
        )

    if values.dtype.is_nested() or values.dtype in (pl.Binary, pl.Boolean):
        raise refuse(0)
    if len(missing := (values.is_null() | (values.dtype.is_float() and ~values.is_finite())).arg_true()):
        raise refuse(missing[0])
    if values.dtype.is_numeric() or values.dtype.is_temporal():
        wide = values.dtype.is_decimal() or values.dtype == pl.Int128
        key = (values.rank("dense") if wide else values.to_physical()).to_numpy()
        _check_digit_dates(column, key)
        return key
    values = values.cast(pl.String).str.strip_chars()
    if re.fullmatch(r"[+-]?[\d.,'_\s]+(e[+-]?\d+)?", values[0], re.IGNORECASE) and not _is_dotted_date(
        values
    ):
        readings, bad_row = _number_readings(values, options.decimal)
        if not readings:
            raise refuse(bad_row)
    else:
        readings = date_readings(values, options.day_first, refuse)
    if options.time is not None:
        readings.pop(FILE_ORDER, None)
    return _agreed(readings, column, values)


def _is_dotted_date(values: pl.Series) -> bool:
    return not values[0].isdigit() and kind_of_date(values[0]) is not None


def _check_digit_dates(column: TimeColumn, key: np.ndarray) -> None:
    """Refuse dates such as 31012024, which do not sort as numbers."""

    def all_fit(numbers: np.ndarray) -> bool:
        year = numbers % 10_000
        second = numbers // 10_000 % 100
        first = numbers // 1_000_000
        low = np.minimum(first, second)
        high = np.maximum(first, second)
        return bool(((year >= 1970) & (year < 2070) & (low >= 1) & (low <= 12) & (high <= 31)).all())

    if "date" in column.label.lower() and key.dtype == np.int64 and all_fit(key[:100]) and all_fit(key):
        raise TraceError(
            f"The column {column.label} holds dates such as {key[0]:08}, with no marks between day, month "
            f"and year. Write them as 2024-01-31, or give {_KEEP_ORDER}."
        )


def _number_readings(values: pl.Series, decimal: str | None) -> tuple[dict[str, np.ndarray], int]:
    """The valid readings of numbers written as text, and the row at which the last invalid one fails."""
    readings, bad_row = {}, 0
    for name, mark, grouping in ((_POINT, ".", ","), (_COMMA, ",", ".")):
        if decimal not in (None, mark):
            continue
        gap = rf"[{grouping}'_\s]"
        whole = rf"(?:[1-9][0-9]{{0,2}}(?:{gap}[0-9]{{3}})+|[0-9]*)"
        valid = values.str.contains(rf"^[+-]?{whole}(?:[{mark}][0-9]*)?(?:[eE][+-]?[0-9]+)?$")
        if valid.all():
            plain = values.str.replace_all(gap, "").str.replace(mark, ".", literal=True)
            numbers = plain.cast(pl.Float64, strict=False)
            valid = numbers.is_finite().fill_null(False)
        if valid.all():
            readings[name] = _exact(plain, numbers)
        else:
            bad_row = max(bad_row, (~valid).arg_true()[0])
    return readings, bad_row


def _exact(plain: pl.Series, numbers: pl.Series) -> np.ndarray:
    """A sort key that keeps apart long numbers, such as times in nanoseconds, which a float would merge."""
    if (plain.str.len_bytes() > 15).any() and not plain.str.contains("[eE]").any():
        decimals = plain.cast(pl.Decimal(38, 15), strict=False)
        if not decimals.has_nulls():
            return decimals.rank("dense").to_numpy()
    return numbers.to_numpy()


def _agreed(readings: dict[str, np.ndarray], column: TimeColumn, values: pl.Series) -> np.ndarray:
    """One of the readings, if they all give the same order."""
    (_, key), *others = readings.items()
    order = stable_order(key) if others else None
    for _, other in others:
        other_order = stable_order(other)
        if order is other_order or (order is not None and np.array_equal(order, np.asarray(other_order))):
            continue
        if FILE_ORDER in readings:
            raise TraceError(
                f"The times in {column.label}, such as {values[0]!r}, lack a date or a year, and step far "
                f"back. Give {setting('time', column.option)} to sort by them anyway, or {_KEEP_ORDER}."
            )
        choices = ", or ".join(f"{_DECIDED_BY[name]} for {name}" for name in readings)
        raise TraceError(
            f"The times in {column.label}, such as {values[0]!r}, give different orders when read with "
            f"{' or with '.join(readings)}. Give {choices}."
        )
    return key
