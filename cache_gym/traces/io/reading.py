"""The record of how a file was read, which `cache-gym inspect` shows."""

from collections import Counter
from dataclasses import dataclass, field

SIZE_ZERO = "size-0"
"""A kind of skipped record."""


@dataclass
class Reading:
    """Every decision that a reader took. A field that does not apply to the format is None."""

    format: str | None = None
    compression: str | None = None
    encoding: str | None = None
    separator: str | None = None
    header: str | None = None
    key: str | None = None
    key_guessed: bool = False
    """Whether the key column was chosen among several only because the others are something else."""
    time: str | None = None
    user: str | None = None
    ignored_size: str | None = None
    rows: int = 0
    """Requests read, before `top` and `limit`."""
    bytes_read: int = 0
    """Counted after decompression."""
    reordered: bool = False
    skipped: Counter[str] = field(default_factory=Counter)
    """Lines that are not requests, by kind."""

    def skip(self, kind: str, lines: int = 1) -> None:
        """Count lines that are not requests."""
        if lines:
            self.skipped[kind] += lines
