"""Downloading one file, so that only a whole and checked copy is ever kept."""

import hashlib
import http.client
import os
import time
import urllib.error
import urllib.request
from collections.abc import Callable, Iterator
from pathlib import Path

import platformdirs

from cache_gym.errors import CacheGymError
from cache_gym.files import atomic_path
from cache_gym.progress import Progress

PAUSES = (1.0, 3.0)
"""Seconds to wait before each retry."""
TIMEOUT = 20.0
MAX_DOWNLOAD_BYTES = 2**30


class FetchError(CacheGymError):
    """A download that failed. The message says which file to put where."""


def data_folder() -> Path:
    """Where downloads are kept: `$CACHE_GYM_DATA`, or the user's cache folder."""
    return Path(os.environ.get("CACHE_GYM_DATA") or platformdirs.user_cache_dir("cache-gym"))


def address_in(mirror: str, name: str) -> str:
    """The address of a file in a folder on the web."""
    if not mirror.lower().startswith(("http://", "https://")):
        raise FetchError(f"The mirror must be an http or https address, not {mirror!r}.")
    return f"{mirror.rstrip('/')}/{name}"


def require_checksum(path: Path, sha256: str) -> None:
    """Raise `FetchError` unless the file has this SHA-256."""
    with path.open("rb") as file:
        found = hashlib.file_digest(file, "sha256").hexdigest()
    if found != sha256:
        raise FetchError(f"its SHA-256 checksum is {found}, and should be {sha256}")


def download(
    address: str, target: Path, check: Callable[[Path], None], report: Progress | None = None
) -> None:
    """Make `target` a copy of `address`, unless it already passes `check`, which raises `FetchError`."""
    damage = ""
    if target.is_file():
        try:
            return check(target)
        except FetchError as error:
            damage = f" The copy that is there now cannot be used: {error}."
    pauses = list(PAUSES)
    while True:
        try:
            with atomic_path(target) as scratch:
                _save(address, scratch, report)
                return check(scratch)
        except FetchError as error:
            cause = error.__cause__
            refused = isinstance(cause, urllib.error.HTTPError) and cause.code < 500 and cause.code != 429
            if refused or not pauses:
                raise FetchError(
                    f"Could not fetch {address}: {error}. Get {target.name} from that address some "
                    f"other way, and put it at {target}.{damage}"
                ) from error
            time.sleep(pauses.pop(0))


def _save(address: str, path: Path, report: Progress | None) -> None:
    with path.open("wb") as file:
        for piece, total in _pieces(address):
            file.write(piece)
            if max(file.tell(), total) > MAX_DOWNLOAD_BYTES:
                raise FetchError(
                    f"it is larger than {MAX_DOWNLOAD_BYTES:,} bytes, which none of our downloads is"
                )
            if report is not None and total:
                report(file.tell(), total)


def _pieces(address: str) -> Iterator[tuple[bytes, int]]:
    """The body in pieces, each with the announced length or 0. A fault of the disk is not caught here."""
    try:
        with urllib.request.urlopen(address, timeout=TIMEOUT) as response:
            total = response.length or 0
            while piece := response.read(2**16):
                yield piece, total
            if response.length:
                raise ConnectionError("the download was cut short")
    except urllib.error.HTTPError as error:
        error.close()
        raise FetchError(f"the server answered {error.code} {error.reason}") from error
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise FetchError(str(getattr(error, "reason", error))) from error
