"""Downloading the MovieLens ratings from GroupLens, and finding a copy that is already here."""

import http.client
import os
import time
import urllib.error
import urllib.request
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import platformdirs

from cache_gym.errors import CacheGymError, unknown
from cache_gym.files import atomic_path
from cache_gym.traces.load import load_trace
from cache_gym.traces.trace import Trace


class Edition(NamedTuple):
    """One MovieLens download: its zip, the ratings file in it, and how many ratings that has."""

    archive: str
    member: str
    ratings: int


EDITIONS = {
    "movielens-small": Edition("ml-latest-small.zip", "ratings.csv", 100_836),
    "movielens-100k": Edition("ml-100k.zip", "u.data", 100_000),
    "movielens-1m": Edition("ml-1m.zip", "ratings.dat", 1_000_209),
    "movielens-25m": Edition("ml-25m.zip", "ratings.csv", 25_000_095),
}
GROUPLENS = "https://files.grouplens.org/datasets/movielens"
TERMS = (
    "MovieLens belongs to GroupLens, University of Minnesota. It is for research: cite Harper and Konstan "
    "(2015), and ask GroupLens before any commercial use. The README in the zip has the full terms, "
    "also on passing the data on."
)
PAUSES = (1.0, 3.0)
"""Seconds to wait before each retry."""
TIMEOUT = 20.0
MAX_DOWNLOAD_BYTES = 2**30
_MAX_UNPACKED_BYTES = 2**32

Report = Callable[[float, float], None]


class FetchError(CacheGymError):
    """A download that failed. The message says which file to put where."""


def data_folder() -> Path:
    """Where downloads are kept: `$CACHE_GYM_DATA`, or the user's cache folder."""
    return Path(os.environ.get("CACHE_GYM_DATA") or platformdirs.user_cache_dir("cache-gym"))


def edition_name(name: str) -> str:
    """The key in `EDITIONS` for a name such as `movielens-1m`, `ml-1m` or `1M`."""
    wanted = name.lower().removesuffix(".zip")
    for known, edition in EDITIONS.items():
        short = known.removeprefix("movielens-")
        if wanted in (known, short, f"ml-{short}", edition.archive.removesuffix(".zip")):
            return known
    raise unknown("data set", name, EDITIONS)


def fetched_path(name: str, folder: Path | None = None) -> Path | None:
    """The zip of this edition if it has been fetched, for `load_trace`; else None. Never downloads."""
    path = (folder or data_folder()) / EDITIONS[edition_name(name)].archive
    return path if path.is_file() else None


def movielens_edition(source: Trace | str | os.PathLike[str]) -> str | None:
    """The key in `EDITIONS` of a MovieLens file, or of a trace loaded from one; None if it is not known.

    It is told by the number of ratings in the file, so `top` and `limit` do not hide it.
    """
    reading = load_trace(source).reading
    if reading is None or reading.format != "movielens":
        return None
    return next((name for name, edition in EDITIONS.items() if edition.ratings == reading.rows), None)


def fetch(
    name: str, folder: Path | None = None, *, mirror: str | None = None, report: Report | None = None
) -> Path:
    """The path of an edition's zip, which is downloaded unless a sound copy is in `folder`.

    `mirror` is the address of a folder that holds the zips. `report` gets the bytes done and in all.
    """
    edition = EDITIONS[edition_name(name)]
    target = (folder or data_folder()) / edition.archive
    address = f"{(mirror or GROUPLENS).rstrip('/')}/{edition.archive}"
    if not address.lower().startswith(("http://", "https://")):
        raise FetchError(f"The mirror must be an http or https address, not {mirror!r}.")
    damage = ""
    if target.is_file():
        try:
            _check_archive(target, edition)
            return target
        except FetchError as error:
            damage = f" The copy that is there now cannot be used: {error}."

    pauses = list(PAUSES)
    while True:
        try:
            with atomic_path(target) as scratch:
                _download(address, scratch, report)
                _check_archive(scratch, edition)
            return target
        except FetchError as error:
            cause = error.__cause__
            refused = isinstance(cause, urllib.error.HTTPError) and cause.code < 500 and cause.code != 429
            if refused or not pauses:
                raise FetchError(
                    f"Could not fetch {address}: {error}. Get {edition.archive} from that address some "
                    f"other way, and put it at {target}.{damage}"
                ) from error
            time.sleep(pauses.pop(0))


def _download(address: str, path: Path, report: Report | None) -> None:
    with path.open("wb") as file:
        for piece, total in _pieces(address):
            file.write(piece)
            if max(file.tell(), total) > MAX_DOWNLOAD_BYTES:
                raise FetchError(f"it is larger than {MAX_DOWNLOAD_BYTES:,} bytes, which no edition is")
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


def _check_archive(path: Path, edition: Edition) -> None:
    """The zip must hold the edition's ratings file, and every member must match its own CRC."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
            holds_ratings = any(member.filename.split("/")[-1] == edition.member for member in members)
            too_large = sum(member.file_size for member in members) > _MAX_UNPACKED_BYTES
            damaged = None if too_large else archive.testzip()
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError) as error:
        raise FetchError(f"it is not a sound zip ({error})") from error
    if too_large or not holds_ratings:
        raise FetchError(f"the zip is not MovieLens: it should hold a {edition.member} of a usual size")
    if damaged is not None:
        raise FetchError(f"{damaged} in the zip is damaged")
