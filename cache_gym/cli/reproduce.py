"""`cache-gym reproduce`."""

import sys
from typing import Annotated

import typer

from cache_gym.cli.support.terminal import say
from cache_gym.cli.sweep import Jobs, MovieLens, Out, Report, Scheduler, sweep
from cache_gym.studies.reproduce import PAPERS, study_file


def reproduce(
    name: Annotated[str, typer.Argument(metavar="NAME", help=f"{', '.join(PAPERS)}.", show_default=False)],
    out: Out = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    movielens: MovieLens = None,
    report: Report = True,
    show: Annotated[
        bool, typer.Option("--show", help="Print the study file, to adapt; run nothing.")
    ] = False,
) -> None:
    """Run a paper's experiments. Those on MovieLens need --movielens FILE or the fetched copy."""
    if show and not sys.stdout.isatty():
        typer.echo(study_file(name).read_bytes(), nl=False)  # a study file is UTF-8 in any locale
    elif show:
        say(study_file(name).read_text(encoding="utf-8").rstrip())
    else:
        sweep(study_file(name), out, jobs, scheduler, movielens, report)
