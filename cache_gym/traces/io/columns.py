"""Choosing a table's key, time and user columns, from the options, the names and the first rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from cache_gym.errors import TraceError, unknown
from cache_gym.traces.io import names as roles
from cache_gym.traces.io.dates import kind_of_date
from cache_gym.traces.io.names import folded, role_of
from cache_gym.traces.io.options import NO_COLUMN, Column, ReadOptions, setting
from cache_gym.traces.io.reading import Reading

_NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)([eE][+-]?\d+)?")
# 1990 to 2060, in seconds, milliseconds, microseconds, Windows ticks or nanoseconds.
_UNIX_TIMES = [(6.3e8 * unit, 2.9e9 * unit) for unit in (1, 1e3, 1e6, 1e9)] + [(1.22e17, 1.45e17)]
_CELLS_LOOKED_AT = 30


@dataclass(frozen=True)
class TimeColumn:
    """A column that may order the requests; or two, a date and a clock time."""

    positions: tuple[int, ...]
    label: str
    option: str
    """What a user would give as `time` to choose it."""
    sure: bool
    """Whether it is known to be the request's time, rather than only looking like a time."""


@dataclass(frozen=True)
class Columns:
    """The positions of the columns that make the trace."""

    key: int
    times: tuple[TimeColumn, ...] = ()
    user: int | None = None

    @property
    def positions(self) -> list[int]:
        """Every column that has to be read, in the file's order."""
        user = [] if self.user is None else [self.user]
        return sorted({self.key, *user, *(position for time in self.times for position in time.positions)})


def is_number(cell: str) -> bool:
    """Whether the text is a number."""
    return _NUMBER.fullmatch(cell) is not None


def is_value(cell: str) -> bool:
    """Whether the text is a number or a date, and so hardly the name of a column."""
    return is_number(cell) or kind_of_date(cell) is not None


def looks_like_times(cells: Sequence[str]) -> bool:
    """Whether a column's first cells are all dates, or all plausible Unix times."""
    filled = [cell for cell in cells[:_CELLS_LOOKED_AT] if cell]
    try:
        numbers = [float(cell.replace(",", ".")) for cell in filled]
    except ValueError:
        return all(map(kind_of_date, filled))
    return bool(filled) and (
        any(all(low <= number <= high for number in numbers) for low, high in _UNIX_TIMES)
        or all(map(kind_of_date, filled))
    )


def choose_columns(
    names: Sequence[str] | None, sample: Sequence[Sequence[str]], options: ReadOptions, reading: Reading
) -> Columns:
    """Choose the columns, and note the choice. `sample` has each column's first cells, as text."""
    table = _Table(names, sample)
    time = table.find("time", options.time)
    user = table.find("user", options.user)
    key = table.find("key", options.key)
    if key is None:
        key = table.guess_key(taken={time, user})
        reading.key_guessed = table.roles[key] is None and sum(map(any, sample)) > 2
    if key == time:
        raise TraceError(f"The column {table.label(key)} cannot be both key and time. Choose another.")
    if options.user is None:
        users = table.having(roles.USER, {key, time}) or table.having(roles.WEAK_USER, {key, time})
        user = users[0] if len(users) == 1 else None
    times = () if options.time == NO_COLUMN else table.time_columns(time, taken={key, user})
    reading.key = table.label(key)
    reading.user = None if user is None else table.label(user)
    reading.ignored_size = ", ".join(map(table.label, table.having(roles.SIZE, {key, time, user}))) or None
    return Columns(key, times, user)


class _Table:
    def __init__(self, names: Sequence[str] | None, sample: Sequence[Sequence[str]]) -> None:
        self.names, self.sample = names, sample
        self.all = range(len(sample))
        self.roles = [None if names is None else role_of(names[position]) for position in self.all]

    def label(self, position: int) -> str:
        return (
            repr(self.names[position]) if self.names and self.names[position] else f"at position {position}"
        )

    def having(self, role: str | None, taken: set[int | None]) -> list[int]:
        return [position for position in self.all if self.roles[position] == role and position not in taken]

    def listing(self, positions: Sequence[int]) -> str:
        def describe(position: int) -> str:
            if self.names and self.names[position]:
                return self.label(position)
            return f"{position} (such as {next(iter(self.sample[position]), '')[:40]!r})"

        return ", ".join(map(describe, positions[:20])) + (", ..." if len(positions) > 20 else "")

    def find(self, option: str, wanted: Column | None) -> int | None:
        """The column that a user asked for: by exact name, by position, or by a loosely spelled name."""
        if wanted is None or (wanted == NO_COLUMN and option != "key"):
            return None
        named = list(enumerate(self.names or []))
        found = [position for position, name in named if name == wanted]
        if not found and re.fullmatch("[0-9]{1,9}", str(wanted)):
            found = [position for position in self.all if position == int(wanted)]
        elif not found:
            found = [position for position, name in named if folded(name) == folded(str(wanted)) != ""]
        if len(found) > 1:
            raise TraceError(f"Several columns are named {wanted!r}. Give {option} as a position: {found}.")
        if found:
            return found[0]
        if self.names and not str(wanted).isdigit():
            raise TraceError(str(unknown(f"{option} column", wanted, filter(None, self.names))))
        raise TraceError(
            f"There is no column {wanted!r} for {option}. The file has {len(self.all)}: "
            f"{self.listing(self.all)}. Give a position from 0 to {len(self.all) - 1}."
        )

    def guess_key(self, taken: set[int | None]) -> int:
        """The one column with a key's name; failing that, the one column that is nothing else."""
        if len(self.all) == 1 and self.roles[0] not in (roles.TIME, roles.USER, roles.SIZE):
            return 0
        candidates = self.having(roles.KEY, taken) or [
            position
            for position in sorted(self.having(roles.WEAK_KEY, taken) + self.having(None, taken))
            if any(self.sample[position]) and not self._holds_dates(position)
        ]
        if len(candidates) == 1 and not self._counts_rows(candidates[0]):
            return candidates[0]
        headless = "" if self.names else f" If each whole line is a key, give {setting('format', 'lines')}."
        raise TraceError(
            f"No column is clearly the key: it could be {self.listing(candidates or self.all)}. "
            f"Choose with {setting('key', 'COLUMN')}.{headless}"
        )

    def _holds_dates(self, position: int) -> bool:
        cells = self.sample[position][:_CELLS_LOOKED_AT]
        return all(not cell.isdigit() and kind_of_date(cell) for cell in cells)

    def _counts_rows(self, position: int) -> bool:
        """Whether a column without a key's name just numbers the rows, as an `id` often does."""
        cells = list(self.sample[position])
        counted = any(cells == [str(n) for n in range(first, first + len(cells))] for first in (0, 1))
        return counted and len(cells) > 2 and self.names is not None and self.roles[position] != roles.KEY

    def time_columns(self, chosen: int | None, taken: set[int | None]) -> tuple[TimeColumn, ...]:
        """The chosen column; or those with a time's name; or else those that look like times."""

        def holding_times(role: str | None) -> list[int]:
            return [p for p in self.having(role, taken) if looks_like_times(self.sample[p])]

        named = self.having(roles.TIME, taken) or holding_times(roles.TIME_OR_DURATION)
        alike = self.having(roles.TIME_OR_DURATION, taken) + self.having(roles.LIKELY_TIME, taken)
        alike += holding_times(None)
        groups = [(position,) for position in ([chosen] if chosen is not None else named or alike)]
        pool = sorted({*named, *alike, *([] if chosen is None else [chosen])})
        dates, clocks = (self._of_kind(pool, kind) for kind in ("date", "clock"))
        if len(dates) == len(clocks) == 1 and {(dates[0],), (clocks[0],)} & set(groups):
            others = [group for group in groups if group[0] not in dates + clocks]
            groups = [(dates[0], clocks[0]), *others]  # type: ignore[list-item]
        return tuple(
            TimeColumn(
                group,
                label=" and ".join(map(self.label, group)),
                option=repr(self.names[group[0]]) if self.names and self.names[group[0]] else str(group[0]),
                sure=chosen is not None or bool(named),
            )
            for group in groups
        )

    def _of_kind(self, positions: Sequence[int], kind: str) -> list[int]:
        return [p for p in positions if {kind_of_date(cell) for cell in self.sample[p][:5]} == {kind}]
