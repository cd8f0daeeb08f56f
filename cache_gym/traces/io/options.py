"""What a user may say about how a trace is read. The command line makes its flags from these fields."""

import codecs
import numbers
from dataclasses import dataclass, field, fields
from typing import Any

from cache_gym.checks import flag, one_of, whole_number
from cache_gym.errors import TraceError, unknown

FORMATS = {
    "lines": "Text with one key a line.",
    "csv": "A table separated by commas, tabs, semicolons, bars or spaces.",
    "movielens": "MovieLens ratings.csv, ratings.dat, u.data, or the downloaded zip.",
    "webcachesim": "Text with the columns time, key and size, and no header.",
    "access-log": "A web server's common or combined log; the key is the path.",
    "jsonl": "JSON Lines: one object a request.",
    "parquet": "A Parquet table, or a trace written by Trace.save.",
    "npy": "A NumPy array of keys, or of records.",
    "oracleGeneral": "libCacheSim's binary records: time, key, size, next access.",
    "cache2k": "Big-endian 32-bit keys.",
    "keys64": "Big-endian 64-bit keys.",
    "arc": "The ARC paper's rows of a first block and a number of blocks.",
    "llm-blocks": "JSON Lines whose hash_ids are the blocks of a KV cache.",
    "address": "Memory accesses: l or s, a hexadecimal address, a count.",
}
_FORMAT_NAMES = {name.lower(): name for name in FORMATS} | {"tsv": "csv", "txt": "lines", "text": "lines"}
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "bar": "|"}

NO_COLUMN = "none"
MAX_FILES = 100_000_000

Column = str | int


def _option(kind: type, help: str, default: Any = None) -> Any:
    return field(default=default, metadata={"kind": kind, "help": help})


@dataclass
class ReadOptions:
    """The options of `load_trace`. One left as None is found from the file."""

    top: int | None = _option(int, "Keep only the requests for this many most requested files.")
    limit: int | None = _option(int, "Keep only this many first requests.")
    key: str | int | None = _option(str, "The column that names the file: its name, or its position from 0.")
    time: str | int | None = _option(str, "The column to order requests by; 'none' keeps the file's order.")
    user: str | int | None = _option(str, "The column that names the user, or 'none'.")
    format: str | None = _option(str, f"The file's format: {', '.join(FORMATS)}.")
    separator: str | None = _option(str, "What separates columns: a character, '::', 'tab' or 'space'.")
    encoding: str | None = _option(str, "The text encoding, such as cp1251.")
    header: bool | None = _option(bool, "Whether the first row names the columns.")
    comments: bool | None = _option(bool, "Whether a line that starts with # is a comment.")
    day_first: bool | None = _option(bool, "Whether 01/02/2024 is the 1st of February.")
    decimal: str | None = _option(str, "The decimal mark in times: '.' or ','.")
    max_requests: int = _option(int, "Refuse a trace with more requests.", 500_000_000)
    max_files: int = _option(int, "Refuse a larger catalogue.", MAX_FILES)
    max_line_length: int = _option(int, "Refuse a line of more bytes.", 2**20)
    max_bytes: int = _option(int, "Refuse to read more bytes, counted after decompression.", 2**36)
    block_size: int | None = _option(int, "For the address format: the bytes in a line of the cache.")

    def __post_init__(self) -> None:
        for option in fields(self):
            value = getattr(self, option.name)
            if value is not None and option.metadata["kind"] is int:
                setattr(self, option.name, whole_number(option.name, value))
            elif value is not None and option.metadata["kind"] is bool:
                setattr(self, option.name, flag(option.name, value))
        self.key = _column("key", self.key)
        self.time = _column("time", self.time)
        self.user = _column("user", self.user)
        if self.format is not None:
            self.format = _FORMAT_NAMES.get(str(self.format).lower()) or one_of(
                "format", self.format, FORMATS
            )
        if self.decimal is not None:
            one_of("decimal mark", self.decimal, ".,")
        if self.separator is not None:
            self.separator = _separator(self.separator)
        if self.encoding is not None:
            self.encoding = _encoding(self.encoding)

    @classmethod
    def of(cls, options: dict[str, Any]) -> "ReadOptions":
        """The options in a dict, where None means unset. An unknown name is refused."""
        known = [option.name for option in fields(cls)]
        for name in options:
            if name not in known:
                raise unknown("reader option", name, known)
        return cls(**{name: value for name, value in options.items() if value is not None})

    def check(self, limit: str, size: float, unit: str) -> None:
        """Refuse a `size` above the option named `limit`."""
        allowed = getattr(self, limit)
        if size > allowed:
            part = f", or read a part with {setting('limit', 'N')} and {setting('time', NO_COLUMN)}"
            raise TraceError(
                f"There are more than {allowed:,} {unit}. Raise that limit with {setting(limit, 'N')}"
                f"{part if limit in ('max_requests', 'max_bytes') else ''}."
            )


def setting(name: str, value: object) -> str:
    """How to set an option, in Python and on the command line, for a message."""
    dashed = name.replace("_", "-")
    if isinstance(value, bool):
        return f"{name}={value} (--{'' if value else 'no-'}{dashed})"
    return f"{name}={value} (--{dashed} {value})"


def _column(name: str, value: object) -> Column | None:
    if value is False or (isinstance(value, str) and value.strip().lower() == NO_COLUMN):
        return NO_COLUMN
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, numbers.Integral) and not isinstance(value, bool) and int(value) >= 0:
        return int(value)
    raise TraceError(f"{name} must be a column's name or its position from 0, not {value!r}.")


def _separator(value: object) -> str:
    separator = _SEPARATOR_NAMES.get(str(value).lower(), str(value))
    if separator == "::" or (len(separator) == 1 and separator.isascii() and separator not in '"\r\n\0'):
        return separator
    raise TraceError(f"separator must be one ASCII character, '::', 'tab' or 'space', not {value!r}.")


def _encoding(value: object) -> str:
    try:
        "".encode(str(value))
        return codecs.lookup(str(value)).name
    except (LookupError, ValueError):
        raise TraceError(f"Unknown encoding {value!r}. Use a name such as utf-8 or cp1252.") from None
