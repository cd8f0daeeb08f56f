"""Putting the suite's files in the data folder, from the web or from another folder."""

import functools
import shutil
from pathlib import Path

from cache_gym.errors import TraceError
from cache_gym.files import atomic_path
from cache_gym.progress import Progress, shares_of_progress
from cache_gym.traces.io.download.files import FetchError, address_in, data_folder, download, require_checksum
from cache_gym.traces.suite.cases import SuiteTrace, suite_traces


def fetch_suite(
    folder: Path | None = None,
    *,
    source: Path | None = None,
    mirror: str | None = None,
    report: Progress | None = None,
) -> Path:
    """Get each file that `folder` lacks a sound copy of, and return the folder. A failure keeps the files so far.

    :param source: a folder to copy the files from, in place of downloading them.
    :param mirror: the address of a folder that holds them all, in place of their own addresses.
    """
    folder = folder or data_folder()
    entries = suite_traces()
    addresses = [entry.url if mirror is None else address_in(mirror, entry.files[0]) for entry in entries]
    next_part = shares_of_progress(report, len(entries))
    for position, (entry, address) in enumerate(zip(entries, addresses, strict=True)):
        part = next_part()
        if _has_sound_copy(entry, folder):
            continue
        try:
            if source is None:
                download(address, folder / entry.files[0], functools.partial(_check, entry), part)
            else:
                _copy(entry, source, folder)
        except FetchError as error:
            lacking = [other for other in entries[position:] if not _has_sound_copy(other, folder)]
            listing = "".join(f"\n  {folder / other.files[0]}  from  {other.url}" for other in lacking)
            raise FetchError(
                f"{error}\nPut each of these files in its place, or all in one folder for --from:{listing}"
            ) from error
    return folder


def _check(entry: SuiteTrace, path: Path) -> None:
    if entry.sha256 is None:
        try:
            entry.load(path)
        except TraceError as error:
            raise FetchError(
                f"it is damaged, or its requests are not those of the suite's {entry.name}"
            ) from error
        return
    require_checksum(path, entry.sha256)


def _has_sound_copy(entry: SuiteTrace, folder: Path) -> bool:
    path = entry.found_in(folder)
    try:
        if path is not None:
            _check(entry, path)
    except FetchError:
        return False
    return path is not None


def _copy(entry: SuiteTrace, source: Path, folder: Path) -> None:
    original = entry.found_in(source)
    if original is None:
        raise FetchError(f"There is no {entry.files[0]} in {source}.")
    # A damaged copy is replaced, so that it cannot hide the new one. Content, not the name, shows a format.
    target = entry.found_in(folder) or folder / original.relative_to(source)
    try:
        with atomic_path(target) as scratch:
            shutil.copyfile(original, scratch)
            _check(entry, scratch)
    except FetchError as error:
        raise FetchError(f"{original} cannot be used: {error}.") from error
