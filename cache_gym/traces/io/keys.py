"""Giving equal keys equal codes. Keys are text; one that is exactly an integer's spelling is held as one."""

import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Set
from typing import Any

import numpy as np
import polars as pl

from cache_gym.errors import TraceError
from cache_gym.traces.io.integer_table import IntegerTable
from cache_gym.traces.numbering import TEXT, Codes, Numbered, by_first_appearance, number_users, shuffled

Values = pl.Series | np.ndarray
Locate = Callable[[int], str]

_EXACT_IN_FLOAT: dict[type, int] = {pl.Float32: 2**24, pl.Float64: 2**53}


class KeyCoder:
    """Takes a column in batches, and gives it back as codes in order of first appearance.

    With `required`, an empty value is refused; otherwise it is one more value.
    """

    def __init__(self, kind: str, required: bool) -> None:
        self._kind, self._required = kind, required
        self._table = IntegerTable()
        self._signed = False
        # Each batch's codes: into the table, or into that batch's own distinct texts.
        self._batches: list[tuple[Codes, pl.Series | None]] = []
        self.at_least = 0
        """A lower bound on the number of distinct values so far."""

    def add(self, values: Values, locate: Locate) -> None:
        """Add a batch. `locate` says where one of its rows is, for a message."""
        plain = self._plain(values, locate)
        if isinstance(plain, np.ndarray):
            self._signed |= plain.dtype.kind == "i"
            self._batches.append((self._table.number(plain), None))
            self.at_least = max(self.at_least, len(self._table.keys))
        else:
            codes, distinct = factorise(plain)
            self._batches.append((codes, distinct))
            self.at_least = max(self.at_least, len(distinct))

    def finish(self) -> tuple[Codes, np.ndarray]:
        """The code of every value added, and the value of each code."""
        batches, self._batches = self._batches, []
        integers = self._table.keys.view(np.int64) if self._signed else self._table.keys
        texts = [distinct for _, distinct in batches if distinct is not None]
        if not texts:
            return np.concatenate([codes for codes, _ in batches]), integers
        merged, distinct = factorise(pl.concat([pl.Series(integers).cast(pl.String), *texts]))
        self._warn_of_rounding(distinct)
        parts, start = [], len(integers)
        for codes, own in batches:
            parts.append(merged[codes] if own is None else merged[start:][codes])
            start += 0 if own is None else len(own)
        codes, order = by_first_appearance(np.concatenate(parts))
        return codes, text_array(distinct.gather(order))

    def _plain(self, values: Values, locate: Locate) -> Values:
        """The values as an array of integers if that loses nothing, or else as trimmed text."""
        if isinstance(values, np.ndarray) and values.dtype.kind in "iu":
            return values
        column = as_series(values)
        if column.dtype.is_float():
            column = self._whole(column.fill_nan(None), locate)
        if column.dtype.is_integer() and column.dtype != pl.Int128 and not column.has_nulls():
            return column.to_numpy()
        if column.dtype == pl.Binary:
            column = column.bin.encode("hex")
        if column.dtype.is_nested() or column.dtype in (pl.Object, pl.Duration):
            raise TraceError(f"A {self._kind} must be text or a whole number, not {column.dtype}.")
        column = column.cast(pl.String)
        if (integers := _spelled_integers(column)) is not None:
            return integers
        column = column.fill_null("").str.strip_chars()
        if self._required and len(empty := (column == "").arg_true()):
            raise TraceError(f"There is no {self._kind} in {locate(empty[0])}. Fill it in, or remove it.")
        return column if (integers := _spelled_integers(column)) is None else integers

    def _whole(self, column: pl.Series, locate: Locate) -> pl.Series:
        exact = _EXACT_IN_FLOAT.get(type(column.dtype), 2**11)
        if len(wrong := ((column != column.floor()) | (column.abs() >= exact)).arg_true()):
            raise TraceError(
                f"The {self._kind} in {locate(wrong[0])} is the floating-point number {column[wrong[0]]}, "
                f"and rounding may have merged different {self._kind}s. Store them as integers or text."
            )
        return column.cast(pl.Int64)

    def _warn_of_rounding(self, distinct: pl.Series) -> None:
        if len(rounded := distinct.filter(distinct.str.contains(r"^\d([.,]\d{1,5})?E\+(1[1-9]|[2-9]\d)$"))):
            warnings.warn(
                f"The {self._kind} {rounded[0]!r} looks like a long number that a spreadsheet rounded, "
                f"which merges different {self._kind}s. Export the column as text.",
                stacklevel=2,
            )


def _spelled_integers(column: pl.Series) -> np.ndarray | None:
    """The column as integers, if each is spelled in the one plain way: 7, but not 07 or +7."""
    if column.head(1).cast(pl.UInt64, strict=False).has_nulls():
        return None
    integers = column.cast(pl.UInt64, strict=False)
    if integers.has_nulls() or not (column.filter(column < "1") == "0").all():
        return None
    return integers.to_numpy()


def factorise(column: pl.Series) -> tuple[Codes, pl.Series]:
    """Codes in order of first appearance, and the distinct values."""
    frame = column.to_frame("value")
    distinct = frame.unique(maintain_order=True).with_row_index("code")
    codes = frame.join(distinct, on="value", how="left", maintain_order="left")["code"]
    return codes.to_numpy().astype(np.int32), distinct["value"].alias("")


def text_array(column: pl.Series) -> np.ndarray:
    """A column of text as a NumPy array."""
    return np.array(column.to_list(), dtype=TEXT)


def as_series(values: Any) -> pl.Series:
    """A list, an array, or a pandas or polars column, as a polars column. What is missing becomes null."""
    if isinstance(values, pl.Series):
        return values
    if hasattr(values, "isna") and hasattr(values, "to_numpy"):
        native = isinstance(values.dtype, np.dtype) and values.dtype.kind != "O"
        values = values.to_numpy() if native else values.to_numpy(dtype=object, na_value=None)
    if isinstance(values, np.ndarray) and values.dtype.kind in "iuf" and not np.ma.is_masked(values):
        narrow = values if values.dtype.itemsize <= 8 else values.astype(np.float64)
        return pl.Series(narrow.astype(narrow.dtype.newbyteorder("=")))
    try:
        listed = values.tolist() if isinstance(values, np.ndarray) else values
        return pl.Series([_as_text(value) for value in listed], dtype=pl.String)
    except (UnicodeError, SystemError):
        raise TraceError("A key is not valid Unicode text. Give such keys as bytes.") from None


def _as_text(value: object) -> str | None:
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, bytes):
        return value.replace(b"\\", b"\\\\").decode(errors="backslashreplace")
    if isinstance(value, float | np.floating):
        if math.isnan(value):
            return None
        if not (float(value).is_integer() and abs(float(value)) < 2**53):
            raise TraceError(f"The key {value} is a floating-point number. Give keys as integers or text.")
        return str(int(value))
    return None if type(value).__name__ in ("NAType", "NaTType") else str(value)


def number_keys(keys: Any, users: Any) -> Numbered:
    """The numbers that a reader would give these keys and users."""
    codes, distinct = _code("key", keys, required=True)
    user_codes = None if users is None else number_users(*_code("user", users, required=False))
    if user_codes is not None and len(user_codes) != len(codes):
        raise TraceError(f"There are {len(user_codes)} users for {len(codes)} keys. Give one a request.")
    return shuffled(codes, distinct, user_codes)


def _code(kind: str, values: Any, required: bool) -> tuple[Codes, np.ndarray]:
    unordered = isinstance(values, str | bytes | Mapping | Set) or not isinstance(values, Iterable)
    if unordered or len(getattr(values, "shape", (0,))) != 1:
        raise TraceError(f"Give the {kind}s as one list or column, not as this {type(values).__name__}.")
    column = as_series(values)
    if not len(column):
        raise TraceError(f"The trace is empty: there are no {kind}s, and so no requests.")
    coder = KeyCoder(kind, required)
    coder.add(column, lambda row: f"position {row}")
    return coder.finish()
