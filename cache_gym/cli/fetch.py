"""`cache-gym fetch`: download a public trace."""

from pathlib import Path
from typing import Annotated

import typer

from cache_gym.cli.support.terminal import progress_bar, say
from cache_gym.errors import CacheGymError


def fetch(
    name: Annotated[
        str, typer.Argument(help="suite, movielens-small, movielens-100k, movielens-1m or movielens-25m.")
    ],
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", help="The folder. Default: $CACHE_GYM_DATA, or your cache folder."),
    ] = None,
    mirror: Annotated[
        str | None,
        typer.Option(envvar="CACHE_GYM_MIRROR", help="The address of a folder that holds the files."),
    ] = None,
    source: Annotated[
        Path | None,
        typer.Option("--from", help="For the suite: a folder to take the files from, without a download."),
    ] = None,
) -> None:
    """Download a public trace, or the benchmark suite, into your cache folder, and print the path."""
    from cache_gym.traces.io.download import movielens as downloads

    if name.lower() == "suite":
        return _fetch_suite(out, mirror, source)
    if source is not None:
        raise CacheGymError("--from is for the suite. A MovieLens file can be read where it lies.")
    with progress_bar(f"Fetching {name}") as report:
        path = downloads.fetch(name, out, mirror=mirror, report=report)
    say(downloads.TERMS, stderr=True)
    say(str(path))


def _fetch_suite(out: Path | None, mirror: str | None, source: Path | None) -> None:
    from cache_gym.traces.suite.cases import suite_traces
    from cache_gym.traces.suite.fetching import fetch_suite

    for entry in suite_traces():
        say(
            f"{entry.name} ({entry.split}): {entry.source}.\n  Terms: {entry.terms}.\n  Cite: {entry.citation}.",
            stderr=True,
        )
    with progress_bar("Fetching the suite") as report:
        folder = fetch_suite(out, source=source, mirror=mirror, report=report)
    if out is not None:
        say(f"To use this folder, set CACHE_GYM_DATA={out}", stderr=True)
    say(str(folder))
