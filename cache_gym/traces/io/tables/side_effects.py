"""What rows do beside requesting a file: they delete it, set its expiry, or store it and so tell its size."""

from collections import Counter

import numpy as np
import polars as pl

from cache_gym.traces.io.account import Reading
from cache_gym.traces.io.tables.columns import Columns
from cache_gym.traces.io.tables.keys import Distinct, Values, as_series, as_text
from cache_gym.traces.io.tables.table import Batch
from cache_gym.traces.io.web.values import METHODS, having

_DELETES = r"(?i)^(del|delete|unlink|getdel|hdel|flush(db|all|_all)|remove|purge|ban|rest\.delete\..*)$"


class Removals:
    """Counts deletes, and expiries that fall within the log."""

    def __init__(self, columns: Columns, reading: Reading) -> None:
        self._columns = columns
        self._reading = reading
        self._due: Counter[float] = Counter()  # by the second, of those that are still to come
        self._latest = -np.inf

    def note(self, batch: Batch) -> None:
        """Take the next rows, whether or not they count as requests."""
        columns = self._columns
        operations = (columns.operation, METHODS, columns.web.method)
        operation = next((position for position in operations if position in batch.values), None)
        if operation is not None:
            self._reading.deletes += int(having(batch.values[operation], _DELETES).sum())
        if columns.ttl is None:
            return
        times = _numbers(batch.values[columns.times[0].positions[0]])
        lives = _numbers(batch.values[columns.ttl])
        self._latest = max(self._latest, np.nanmax(times, initial=-np.inf))
        seconds, counts = np.unique(np.ceil(times + lives)[lives > 0], return_counts=True)
        self._due.update(dict(zip(seconds.tolist(), counts.tolist(), strict=True)))
        for second in [second for second in self._due if second <= np.ceil(self._latest)]:
            self._reading.expiries += self._due.pop(second)


def _numbers(values: Values) -> np.ndarray:
    """NaN for what is none."""
    if isinstance(values, np.ndarray) and values.dtype.kind in "iuf":
        return values.astype(np.float64)
    return as_text(values).str.strip_chars().cast(pl.Float64, strict=False).fill_null(np.nan).to_numpy()


class StoredSizes:
    """The size of each key's first write, and how many requests came before it."""

    def __init__(self) -> None:
        self._parts: list[pl.DataFrame] = []

    @property
    def has_writes(self) -> bool:
        """Whether any were added."""
        return bool(self._parts)

    def add(self, keys: Values, sizes: np.ndarray, requests_before: np.ndarray) -> None:
        """Take some writes, in order."""
        part = pl.DataFrame(
            {"key": as_text(keys).str.strip_chars(), "size": sizes, "before": requests_before}
        )
        self._parts.append(part.unique("key", keep="first", maintain_order=True))
        if sum(map(len, self._parts[1:])) > len(self._parts[0]):
            self._parts = [self._firsts()]

    def _firsts(self) -> pl.DataFrame:
        return pl.concat(self._parts).unique("key", keep="first", maintain_order=True)

    def apply(self, keys: Distinct, sizes: np.ndarray, told_by: np.ndarray) -> np.ndarray:
        """Each key's size, from its first write unless an earlier request, number `told_by`, has told it."""
        if not self._parts:
            return sizes
        own = as_series(keys).cast(pl.String).to_frame("key")
        writes = own.join(self._firsts(), on="key", how="left", maintain_order="left")
        is_first = (writes["before"] <= pl.Series(told_by)).fill_null(False).to_numpy()
        return np.where(is_first, writes["size"].fill_null(0).to_numpy(), sizes)
