"""Downloading the MovieLens ratings from GroupLens, and finding a copy that is already here."""

import functools
import os
import warnings
import zipfile
import zlib
from pathlib import Path
from typing import NamedTuple

from cache_gym.errors import unknown
from cache_gym.progress import Progress
from cache_gym.traces.io.download.files import FetchError, address_in, data_folder, download, require_checksum
from cache_gym.traces.load import load_trace
from cache_gym.traces.trace import Trace


class Edition(NamedTuple):
    """One MovieLens download: its zip, the ratings file in it, and how many ratings that has.

    :param sha256: the zip's, as TensorFlow Datasets publishes it.
    :param stable: false if GroupLens may replace the zip, so that another checksum is only a warning.
    """

    archive: str
    member: str
    ratings: int
    sha256: str
    stable: bool = True


EDITIONS = {
    "movielens-small": Edition(
        "ml-latest-small.zip",
        "ratings.csv",
        100_836,
        "696d65a3dfceac7c45750ad32df2c259311949efec81f0f144fdfb91ebc9e436",
        stable=False,
    ),
    "movielens-100k": Edition(
        "ml-100k.zip", "u.data", 100_000, "50d2a982c66986937beb9ffb3aa76efe955bf3d5c6b761f4e3a7cd717c6a3229"
    ),
    "movielens-1m": Edition(
        "ml-1m.zip",
        "ratings.dat",
        1_000_209,
        "a6898adb50b9ca05aa231689da44c217cb524e7ebd39d264c56e2832f2c54e20",
    ),
    "movielens-25m": Edition(
        "ml-25m.zip",
        "ratings.csv",
        25_000_095,
        "8b21cfb7eb1706b4ec0aac894368d90acf26ebdfb6aced3ebd4ad5bd1eb9c6aa",
    ),
}
GROUPLENS = "https://files.grouplens.org/datasets/movielens"
TERMS = (
    "MovieLens belongs to GroupLens, University of Minnesota. It is for research: cite Harper and Konstan "
    "(2015), and ask GroupLens before any commercial use. The README in the zip has the full terms, "
    "also on passing the data on."
)
_MAX_UNPACKED_BYTES = 2**32


def edition_name(name: str) -> str:
    """The key in `EDITIONS` for a name such as `movielens-1m`, `ml-1m` or `1M`."""
    wanted = name.lower().removesuffix(".zip")
    for known, edition in EDITIONS.items():
        short = known.removeprefix("movielens-")
        if wanted in (known, short, f"ml-{short}", edition.archive.removesuffix(".zip")):
            return known
    raise unknown("data set", name, [*EDITIONS, "suite"])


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
    name: str, folder: Path | None = None, *, mirror: str | None = None, report: Progress | None = None
) -> Path:
    """The path of an edition's zip, which is downloaded unless a sound copy is in `folder`.

    `mirror` is the address of a folder that holds the zips. `report` gets the bytes done and in all.
    """
    edition = EDITIONS[edition_name(name)]
    target = (folder or data_folder()) / edition.archive
    address = address_in(mirror or GROUPLENS, edition.archive)
    download(address, target, functools.partial(_check_archive, edition=edition), report)
    if not edition.stable:
        try:
            require_checksum(target, edition.sha256)
        except FetchError as error:
            warnings.warn(
                f"{target} is not the known edition: {error}. GroupLens may have replaced it. It is kept, but "
                "results on it can differ from published ones.",
                stacklevel=2,
            )
    return target


def _check_archive(path: Path, edition: Edition) -> None:
    """The zip must hold the edition's ratings file, and every member must match its own CRC.

    A stable edition must also have its published checksum.
    """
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
    if edition.stable:
        require_checksum(path, edition.sha256)
