"""`cache-gym fetch`: download a public trace."""

from pathlib import Path
from typing import Annotated

import typer

from cache_gym.cli.terminal import progress_bar, say


def fetch(
    name: Annotated[
        str, typer.Argument(help="movielens-small, movielens-100k, movielens-1m or movielens-25m.")
    ],
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", help="The folder. Default: $CACHE_GYM_DATA, or your cache folder."),
    ] = None,
    mirror: Annotated[
        str | None,
        typer.Option(envvar="CACHE_GYM_MIRROR", help="The address of a folder that holds GroupLens's zips."),
    ] = None,
) -> None:
    """Download a public trace into your cache folder, and print its path."""
    from cache_gym.traces.io import fetch as downloads

    with progress_bar(f"Fetching {name}") as report:
        path = downloads.fetch(name, out, mirror=mirror, report=report)
    say(downloads.TERMS, stderr=True)
    say(str(path))
