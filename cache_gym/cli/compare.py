"""`cache-gym compare`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from cache_gym import checks
from cache_gym.cli.arguments import CapacityOption, Json, PeriodsOption, SwitchCost, Traces, parse_periods
from cache_gym.cli.network_options import (
    RewardOption,
    SplitOption,
    TimeLimit,
    TopologyOption,
    network_options,
)
from cache_gym.cli.reader_options import with_reader_options
from cache_gym.cli.summary import print_comparison
from cache_gym.cli.terminal import progress_bar, say


@with_reader_options
def compare(
    traces: Traces = None,
    policies: Annotated[
        list[str] | None,
        typer.Option("--policy", "-p", help="Policies, such as: lru ftpl:discount=0.99. See cache-gym list."),
    ] = None,
    capacity: CapacityOption = None,
    seeds: Annotated[int, typer.Option(help="How many seeds to run, counting from 0.")] = 5,
    requests_per_step: PeriodsOption = None,
    switch_cost: SwitchCost = 0.0,
    action: Annotated[
        str | None, typer.Option(help="The action mode; binary makes coded policies cache whole files.")
    ] = None,
    train: Annotated[
        str | None,
        typer.Option(help="A prefix (requests, or a share) for forecasters to train on; not scored."),
    ] = None,
    topology: TopologyOption = None,
    reward: RewardOption = None,
    split: SplitOption = None,
    time_limit: TimeLimit = None,
    as_json: Json = False,
    out: Annotated[Path | None, typer.Option("--out", "-o", help="A folder for report and plots.")] = None,
    baseline: Annotated[
        str | None, typer.Option(help="The policy that the report pairs the others with.  [default: lru]")
    ] = None,
    prefetch: Annotated[
        bool,
        typer.Option(help="With --no-prefetch every policy starts empty and loads only files that miss."),
    ] = True,
    *,
    reader: dict[str, Any],
) -> None:
    """Compare policies by hit ratio, regret, fetches and time."""
    from cache_gym.evaluation import comparison

    policies = policies or comparison.default_policies(topology is not None, prefetch, capacity)
    if baseline is not None:
        checks.one_of("baseline", baseline, policies)
    if out is not None:
        out.mkdir(parents=True, exist_ok=True)
    with progress_bar("Replaying") as progress:
        runs = comparison.compare(
            policies,
            traces or None,
            capacity,
            seeds,
            parse_periods(requests_per_step),
            switch_cost,
            action=action,
            train=train,
            reader=reader,
            progress=progress,
            prefetch=prefetch,
            **network_options(traces, topology=topology, reward=reward, split=split, time_limit=time_limit),
        )
    print_comparison(runs, as_json)
    if out is not None:
        from cache_gym.evaluation.runs import prefetching_doubt
        from cache_gym.report.page import write_report
        from cache_gym.report.sections import Section
        from cache_gym.studies.versions import library_versions

        section = Section.of_comparison(runs, parse_periods(requests_per_step), baseline)
        notes = list(filter(None, [prefetching_doubt(section.groups.values())]))
        page = write_report(
            [section], out, "Comparison", notes=notes, versions=[library_versions()], figures=""
        )
        say(f"Plots are in {out}, and in {page}", stderr=True)
    elif not as_json:
        say("Add --out DIR for a report with plots.", stderr=True)
