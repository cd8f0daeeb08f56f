"""`cache-gym sweep`."""

from pathlib import Path
from typing import Annotated

import typer

from cache_gym.cli.support.summary import print_comparison
from cache_gym.cli.support.terminal import progress_bar, say

Out = Annotated[
    Path | None,
    typer.Option("--out", "-o", help="The folder for runs, tables and the report.  [default: out/NAME]"),
]
Jobs = Annotated[int | None, typer.Option("--jobs", "-j", help="Local processes.  [default: one a core]")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, whose workers do the runs.")
]
MovieLens = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", help="MovieLens ratings, for the trace @movielens.  [default: the fetched copy]"
    ),
]
Report = Annotated[bool, typer.Option(help="Write report.html and the figures.")]

_MOST_TABLES, _MOST_FAILURES = 12, 5


def sweep(
    study: Annotated[Path, typer.Argument(metavar="STUDY.toml", help="The grid to run.", show_default=False)],
    out: Out = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    movielens: MovieLens = None,
    report: Report = True,
    check: Annotated[
        bool, typer.Option("--check", help="Check the study and count its runs; run nothing.")
    ] = False,
) -> None:
    """Run a grid of traces, policies, capacities and seeds. Running it again does only what is missing."""
    from cache_gym.studies.plan import make_plan
    from cache_gym.studies.study import read_study
    from cache_gym.studies.sweep import carry_out

    out = out or Path("out", study.stem)
    with progress_bar("Checking"):
        plan = make_plan(read_study(study), movielens)
    if plan.library.edition is not None:
        say(f"Using {plan.library.edition}, from {plan.library.movielens}", stderr=True)
    if check:
        say(f"{study} is sound, and has {len(plan.runs):,} runs.")
        return
    try:
        with progress_bar("Running") as progress:
            outcome = carry_out(plan, out, jobs, scheduler, report, progress)
    except KeyboardInterrupt:
        say(f"Stopped. Finished runs are kept in {out}: run the same command to go on.", stderr=True)
        raise typer.Exit(130) from None

    failures, total = outcome.failures, len(plan.runs)
    groups = [(section, *group) for section in outcome.sections for group in section.groups.items()]
    # Only the report says how many seeds each policy has left after failures.
    for section, setting, group in groups if len(groups) <= _MOST_TABLES and not failures else ():
        say(": ".join(filter(None, (section.name, setting.conditions()))))
        print_comparison(group)
    done = total - outcome.reused - len(failures)
    say(f"{total:,} runs: {done:,} done now, {outcome.reused:,} stored before, {len(failures):,} failed.")
    say(f"Results: {out / 'results.parquet'} and results.csv")
    if report:
        say(f"Report: {out / 'report.html'}")
    for run, error in failures[:_MOST_FAILURES]:
        say(f"Failed: {run}: {error}", stderr=True)
    if failures:
        say(f"Tracebacks are in {out / 'runs' / '*.failed.txt'}. The next sweep tries again.", stderr=True)
        raise typer.Exit(1)
