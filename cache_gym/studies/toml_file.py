"""Reading a TOML file and its tables strictly, with errors that say where and how to mend it."""

import re
import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from cache_gym.errors import CacheGymError, unknown

# The first pattern that is found in the parser's message, followed by the faulty line, gives the remedy.
_REMEDIES = {
    r"overwrite|twice|Duplicate": "Give each key once. Start each further experiment with [[experiments]].",
    r"[“”‘’]": 'Use straight quotes: ".',
    r"Unescaped '\\'|Invalid hex|Unicode scalar": r"Write a path with / or in single quotes: 'C:\logs\a.csv'.",
    r"\b(True|False|TRUE|FALSE)\b": "Write true and false in lower case.",
    r"""\n[^"']*\d *%|, *[\d.]+ *%""": 'Put a share in quotes: ["1%", "5%"].',
    r"Expected '='": "Write the line as key = value, or start it with # if it is a comment.",
    r"Unclosed array|at end of document": "Put a comma between the items of a list, and close it with ].",
    r"Unterminated string|Illegal character": "Close the quotes on that line.",
    r"inline table|initial character": "Write a table on one line: { key = value, key = value }.",
    r"Expected newline": 'Put several values in a list, and text in quotes: ["lru", "fifo"].',
    r"": 'Put text in quotes, and close every list: ["lru", "fifo"].',
}


def read_toml(path: Path) -> dict[str, Any]:
    """The content of a TOML file in UTF-8."""
    content = path.read_bytes()
    try:
        text = content.decode("utf-8-sig")
    except UnicodeDecodeError as error:
        number = content.count(b"\n", 0, error.start) + 1
        raise CacheGymError(f"This is not TOML in UTF-8, from line {number} on. Save it as UTF-8.") from None
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise CacheGymError(_explained(str(error), text)) from None


def _explained(message: str, text: str) -> str:
    lines = text.rstrip().split("\n")
    place = re.search(r"at line (\d+)", message)
    number = min(int(place[1]), len(lines)) if place else len(lines)
    if "Unclosed array" in message and message.endswith("column 1)"):
        # The parser notices at the next key that the list before it was left open.
        number = max((own for own in range(1, number) if lines[own - 1].strip()), default=number)
    line = lines[number - 1].strip()
    remedy = next(remedy for pattern, remedy in _REMEDIES.items() if re.search(pattern, f"{message}\n{line}"))
    cause = message.partition(" (at ")[0]
    return f"The text at line {number} is not TOML ({cause}): `{line[:120]}`. {remedy}"


T = TypeVar("T")


@contextmanager
def within(place: str) -> Iterator[None]:
    """Begin the message of any mistake with the place where it was made."""
    try:
        yield
    except CacheGymError as error:
        error.args = (f"{place}: {error}" if place else str(error),)
        raise
    except OSError as error:
        if place and error.strerror is None:
            error.args = (f"{place}: {error}",)
        elif place:
            error.strerror = f"{place}: Check the path. {error.strerror}"
        raise


def table_of(kind: str, value: object, known: Iterable[str] | None = None) -> dict[str, Any]:
    """`value` as a new dict, which has no keys but `known`."""
    if not isinstance(value, Mapping):
        raise CacheGymError(f"Write the {kind} as a table, {{ key = value }}; got {value!r}.")
    keys = list(value if known is None else known)
    for key in value:
        if key not in keys:
            raise unknown(f"{kind} key", key, keys)
    return dict(value)


def text_of(name: str, value: object) -> str:
    """`value`, which must be text that is not blank."""
    if not isinstance(value, str) or not value.strip():
        raise CacheGymError(f"{name} must be text in quotes, not {value!r}.")
    return value


def list_of(name: str, value: object, read: Callable[[Any], T]) -> list[T]:
    """Each item of a list, through `read`. One value stands for a list of one."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    items = list(value) if isinstance(value, list | tuple | range) else [value]
    if not items:
        raise CacheGymError(f"{name} is an empty list. Give at least one value.")
    with within(name):
        return [read(item) for item in items]


def distinct(name: str, values: Iterable[object], remedy: str = "Remove one.") -> None:
    """Refuse a value that comes twice."""
    seen = set()
    for value in values:
        if value in seen:
            raise CacheGymError(f"{name} has {value!r} twice. {remedy}")
        seen.add(value)
