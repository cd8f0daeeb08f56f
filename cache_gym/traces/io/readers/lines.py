"""Text with one key a line."""

import re
from collections.abc import Iterator

import polars as pl

from cache_gym.errors import TraceError
from cache_gym.traces.io.account import Reading
from cache_gym.traces.io.options import ReadOptions, setting
from cache_gym.traces.io.tables import names as roles
from cache_gym.traces.io.tables.columns import choose_columns, is_number, is_value
from cache_gym.traces.io.tables.table import (
    PLAIN_COMMENT,
    Batch,
    Table,
    filled_lines,
    places_of,
    unclear_comment,
    without,
)
from cache_gym.traces.io.text.decoding import Text
from cache_gym.traces.io.text.layout import RULE, is_word

_TEXT = pl.col("text")
_MOST_TITLES = 5
_FEWEST_ALIKE = 8


def read(text: Text, options: ReadOptions, reading: Reading) -> Table:
    """Each line is a key. Among numbers, a line `*` is a checkpoint mark, as in the LIRS traces."""
    content = [(position, _unquoted(line)) for position, line in text.content()]
    keys = [key for _, key in content if key != "*"]
    if options.format is None and len(keys) > 1:
        _refuse_table(keys)
    n_headings = _count_headings(keys, options)
    numeric = sum(map(is_number, keys[n_headings:])) > 0.8 * len(keys[n_headings:])
    start, names = 0, None
    if n_headings:
        start = next(position for position, key in content if key == keys[n_headings - 1]) + 1
        names = [key for key in keys[:n_headings] if not RULE.fullmatch(key)][-1:] or None
        reading.header = f"line {start}, {keys[n_headings - 1]!r}"
        reading.skip("above the header", start - 1)
    columns = choose_columns(names, [keys[n_headings:]], options, reading)
    reading.key = "the whole line"
    paths = bool(keys[n_headings:]) and all(map(_is_path, keys[n_headings:]))
    return Table(columns, _batches(text, start, numeric, numeric or paths, options, reading))


def _refuse_table(lines: list[str]) -> None:
    """Refuse a table with an unusual separator, which a header such as `time^key` gives away."""
    for mark in sorted(set(re.findall(r"[^\w\s./-]", lines[0]))):
        known = [role for name in lines[0].split(mark) if name and (role := roles.role_of(name))]
        if len(known) > 1 and roles.KEY in known and all(mark in line for line in lines):
            raise TraceError(
                f"The first line, {lines[0][:40]!r}, looks like a table's header. Give "
                f"{setting('separator', repr(mark))}, or {setting('format', 'lines')} if each line is a key."
            )


def _is_path(key: str) -> bool:
    return re.match(r"/|\w+://", key) is not None


def _unquoted(line: str) -> str:
    quoted = re.fullmatch(r'"((?:[^"]|"")*)"', line)
    return quoted[1].replace('""', '"').strip() if quoted else line


def _count_headings(keys: list[str], options: ReadOptions) -> int:
    """How many first lines are a title or a header: words above numbers or paths, or a key's usual name."""
    if options.header is False or not keys:
        return 0
    for alike in (is_value, _is_path):
        count = next((position for position, key in enumerate(keys) if alike(key)), 0)
        above, below = keys[:count], keys[count:]
        if 0 < count <= _MOST_TITLES and all(map(alike, below)) and len(set(above)) == count:
            named = options.header or roles.role_of(above[-1]) or above[-1] == options.key
            if named or (
                len(below) > count + 1 and all(is_word(key) or RULE.fullmatch(key) for key in above)
            ):
                return count
            raise _unclear_header(keys[0])
    if options.header or (keys[0] == options.key and not keys[0].isdigit()):
        return 1
    for position, key in enumerate(keys[:_MOST_TITLES]):
        if roles.role_of(key) in (roles.KEY, roles.WEAK_KEY) and not re.search(r"[./]", key):
            if key in keys[position + 1 :]:
                raise _unclear_header(key)
            return position + 1
        if " " not in key:
            break
    with_digits = [re.search("[0-9]", key) is not None for key in keys]
    if len(keys) > _FEWEST_ALIKE and not with_digits[0] and all(with_digits[1:]):
        raise _unclear_header(keys[0])
    return 0


def _unclear_header(line: str) -> TraceError:
    return TraceError(
        f"At the top, {line[:40]!r} could be a header or a request. "
        f"Give {setting('header', True)} or {setting('header', False)}."
    )


def _batches(
    text: Text, start: int, numeric: bool, uniform: bool, options: ReadOptions, reading: Reading
) -> Iterator[Batch]:
    # Among numbers or paths, #anything is a comment, short of a spreadsheet's error value.
    comment = _TEXT.str.contains(PLAIN_COMMENT) | (
        pl.lit(uniform) & _TEXT.str.starts_with("#") & ~_TEXT.str.contains(r"^#(N/A|[A-Z/0]+[!?])$")
    )
    for block in text.blocks(skip=start):
        frame = filled_lines(block, reading, bool(options.comments) and b"#" in block.data)
        if options.comments is None and b"#" in block.data:
            frame = without(frame, comment, "comment", reading)
            if len(unclear := frame.filter(_TEXT.str.starts_with("#"))):
                raise unclear_comment(*unclear.row(0))
        if b'"' in block.data:
            inside = _TEXT.str.extract(r'^"((?:[^"]|"")*)"$').str.replace_all('""', '"', literal=True)
            frame = frame.with_columns(text=pl.coalesce(inside, _TEXT))
        if numeric and block.data.translate(None, b"0123456789\n"):
            frame = without(frame, _TEXT == "*", "checkpoint mark", reading)
            if options.format is None:
                _refuse_strays(frame)
        yield Batch({0: frame["text"]}, places_of(frame["line"]))


def _refuse_strays(frame: pl.DataFrame) -> None:
    """Among numbers, a line with several fields is a footer or damage sooner than a key."""
    several = _TEXT.str.contains(r"\S[\s,;|]") & ~_TEXT.str.contains(r"^[0-9]{1,3}([,\s][0-9]{3})+$")
    if len(strays := frame.filter(several)):
        line, stray = strays.row(0)
        raise TraceError(
            f"The keys are numbers, but line {line} is {stray[:40]!r}. Remove it, or give "
            f"{setting('format', 'lines')} to take it as a key."
        )
