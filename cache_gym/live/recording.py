"""Appending a program's requests to a file, as a trace with one digest a line."""

import contextlib
import hashlib
import numbers
import os
import re
import warnings
import weakref
from pathlib import Path
from typing import Any

from cache_gym.errors import CacheGymError

_LINE = 18  # bytes
_REMEMBERED_MISSES = 65_536


def _spelling(key: Any) -> bytes:
    """Equal for equal keys. Only what has no case here goes by its hash, which may differ between processes."""
    if isinstance(key, str):
        return b"s" + key.encode(errors="surrogatepass")
    if isinstance(key, tuple):
        return b"t" + b"".join(b"%d:%b" % (len(part), part) for part in map(_spelling, key))
    if isinstance(key, bytes):
        return b"b" + key
    if isinstance(key, numbers.Number):
        with contextlib.suppress(TypeError, ValueError, OverflowError):
            if key == (whole := int(key)):  # type: ignore[call-overload]
                return b"i%x" % whole
    if isinstance(key, frozenset):
        return b"f" + _spelling(tuple(sorted(map(_spelling, key))))
    if key is None or isinstance(key, type):
        return b"c" + repr(key).encode()
    return b"h%x" % hash(key)


def line_of(key: Any) -> bytes:
    """The letter keeps a reader from taking a digest for a number."""
    return b"k%b\n" % hashlib.blake2b(_spelling(key), digest_size=8).hexdigest().encode()


class Recording:
    """Each request is one write of a whole line, so a killed program loses nothing, and processes can share a file."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path = Path(path).expanduser()
        ending = self._checked_ending()
        self._file = os.open(
            self._path, os.O_WRONLY | os.O_APPEND | os.O_CREAT | getattr(os, "O_BINARY", 0), 0o666
        )
        weakref.finalize(self, os.close, self._file).atexit = False
        self._has_failed = False
        self._unanswered: dict[bytes, None] = {}
        self._older: dict[bytes, None] = {}
        if ending not in (b"", b"\n"):
            self._write(b"\n")

    def _checked_ending(self) -> bytes:
        """The last byte of an earlier recording. Any other file is refused."""
        if not self._path.is_file() or not self._path.stat().st_size:
            return b""
        with self._path.open("rb") as file:
            if not re.fullmatch(rb"k[0-9a-f]*\n?", file.readline(_LINE)):
                raise CacheGymError(
                    f"{self._path} is not a recording, and record would add to it. Name another file."
                )
            file.seek(-1, os.SEEK_END)
            return file.read()

    def note_request(self, key: Any, missed: bool) -> None:
        """Record a request."""
        line = line_of(key)
        if missed:
            if len(self._unanswered) >= _REMEMBERED_MISSES // 2:
                self._older = self._unanswered
                self._unanswered = {}
            self._unanswered[line] = None
        self._write(line)

    def note_store(self, key: Any) -> None:
        """Record a store, unless it answers a miss."""
        line = line_of(key)
        answers = [misses.pop(line, False) is None for misses in (self._unanswered, self._older)]
        if not any(answers):
            self._write(line)

    def _write(self, line: bytes) -> None:
        if self._has_failed:
            return
        try:
            written = os.write(self._file, line)
            if written < len(line):
                os.ftruncate(self._file, os.fstat(self._file).st_size - written)
                raise OSError("there was no room for a whole line")
        except OSError as error:
            is_first, self._has_failed = not self._has_failed, True
            if is_first:
                warnings.warn(
                    f"Recording to {self._path} has stopped: {error}.", RuntimeWarning, stacklevel=2
                )
