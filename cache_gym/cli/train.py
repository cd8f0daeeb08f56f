"""`cache-gym train`. The trainers need torch, so they are found through entry points."""

import os
from pathlib import Path
from typing import Annotated, Any

import typer

from cache_gym.cli.arguments import (
    CapacityOption,
    Json,
    PeriodsOption,
    PrefetchCost,
    SwitchCost,
    Traces,
    WithResume,
    one_capacity,
    parse_capacities,
    parse_periods,
)
from cache_gym.cli.network_options import RewardOption, SplitOption, TopologyOption, network_options
from cache_gym.cli.reader_options import with_reader_options
from cache_gym.cli.summary import print_cases, print_comparison
from cache_gym.cli.terminal import phase_bars, say
from cache_gym.errors import CacheGymError
from cache_gym.policy.registry import find

train = typer.Typer(no_args_is_help=True, rich_markup_mode=None, help="Train an agent, save it and test it.")

Steps = Annotated[int | None, typer.Option(help="Environment steps to train for.", show_default=False)]
Seed = Annotated[int, typer.Option(help="Seeds the training.")]
Out = Annotated[Path, typer.Option("--out", "-o", help="The file to write.")]
Tensorboard = Annotated[Path | None, typer.Option(help="A folder for TensorBoard logs (needs the extra).")]
Capacities = Annotated[
    list[str] | None,
    typer.Option(
        "--capacity", "-c", help="One or several: files, shares, or bytes such as 1%B.  [default: 1% 10%]"
    ),
]
TrainingTraces = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="[TRACE]...",
        show_default=False,
        help="Trace files or generators. By default generated mixtures.",
    ),
]
Suite = Annotated[
    bool, typer.Option("--suite", help="Train on the suite's training split, and test on its test split.")
]
Shortlist = Annotated[
    int | None,
    typer.Option(
        metavar="K",
        show_default=False,
        help="Choose among only K files at a time, such as 32, so that any size of catalogue is quick.",
    ),
]
Test = Annotated[
    bool, typer.Option(help="Test on held-out requests. With --no-test it saves the model and stops.")
]
Resume = Annotated[
    str | None,
    typer.Option(
        metavar="[FILE]",
        show_default=False,
        help="Go on from the checkpoint beside --out, or from this one. --steps counts the steps before, too.",
    ),
]
TestLength = Annotated[
    str | None,
    typer.Option(
        help="How much of the held-out part to test on: a number, a share, or all.  [default: what takes under a "
        "minute]"
    ),
]


def _several(words: list[str] | None) -> list[str | None] | None:
    return parse_capacities(words, networked=False) if words else None


def run_trainer(name: str, traces: list[str] | None, out: Path, as_json: bool, **options: Any) -> None:
    """Train, save to `out`, and print the comparison on requests that were not trained on."""
    from cache_gym.evaluation.watcher import Watcher

    out.parent.mkdir(parents=True, exist_ok=True)
    if out.is_dir() or not os.access(out.parent, os.W_OK):
        raise CacheGymError(f"Cannot write the file {out}. Give --out a file name in a writable folder.")
    if out.exists() and any(Path(trace).exists() and out.samefile(trace) for trace in traces or ()):
        raise CacheGymError(f"--out would overwrite the trace {out}. Give the model another name.")
    given = {option: value for option, value in options.items() if value is not None}
    if given.get("resume") == "":
        given["resume"] = True
    rows: list[Any] = []
    phases: list[str] = []
    stopped = None
    try:
        with phase_bars() as bar:

            def begin(phase: str) -> Any:
                phases.append(phase)
                return bar(phase)

            begin("Preparing")
            find("trainer", name)(traces or [], out, watcher=Watcher(begin, rows.append), **given)
    except KeyboardInterrupt as interrupt:
        stopped = str(interrupt) or "Stopped."
        if any(phase.startswith("Testing") for phase in phases):
            stopped = f"Stopped during the test. The model is whole, in {out}."
    if rows and options.get("suite") and not as_json:
        print_cases(rows)
    elif rows or (as_json and not stopped):
        print_comparison(rows, as_json)
    if stopped:
        say(stopped, stderr=True)
        raise typer.Exit(130)
    say(f"Saved {out}. Its learning curve and checkpoint are beside it.", stderr=True)


@train.command(cls=WithResume)
@with_reader_options
def eviction(
    traces: TrainingTraces = None,
    suite: Suite = False,
    steps: Annotated[int | None, typer.Option(help="Decisions to train on.", show_default=False)] = None,
    seed: Seed = 0,
    out: Out = Path("eviction-agent.zip"),
    capacity: Capacities = None,
    tensorboard: Tensorboard = None,
    as_json: Json = False,
    test: Test = True,
    resume: Resume = None,
    *,
    reader: dict[str, Any],
) -> None:
    """Train CandidatePolicy on CacheEviction-v0, by imitation and then PPO. Use it as -p model:path=FILE.

    It trains on the first 70% of a file, with generated traffic beside it, and is tested on the rest.
    """
    options = {"steps": steps, "seed": seed, "capacity": _several(capacity), "tensorboard": tensorboard}
    run_trainer(
        "eviction", traces, out, as_json, **options, suite=suite, reader=reader, test=test, resume=resume
    )


@train.command(cls=WithResume)
@with_reader_options
def decay(
    traces: TrainingTraces = None,
    steps: Annotated[
        int | None, typer.Option(help="Batches of 32 lessons to train on.", show_default=False)
    ] = None,
    seed: Seed = 0,
    out: Out = Path("decay-prior.npz"),
    capacity: Capacities = None,
    as_json: Json = False,
    test: Test = True,
    resume: Resume = None,
    *,
    reader: dict[str, Any],
) -> None:
    """Train a prior for learned-decay. Use it as -p learned-decay:prior=FILE.

    Without a trace it makes the shipped prior. Given files, it trains on their first 70% and is tested on the rest.
    """
    run_trainer(
        "decay",
        traces,
        out,
        as_json,
        steps=steps,
        seed=seed,
        capacity=_several(capacity),
        reader=reader,
        test=test,
        resume=resume,
    )


@train.command(cls=WithResume)
@with_reader_options
def cache(
    traces: Traces = None,
    steps: Steps = None,
    seed: Seed = 0,
    out: Out = Path("cache-agent.zip"),
    capacity: CapacityOption = None,
    requests_per_step: PeriodsOption = None,
    switch_cost: SwitchCost = 0.0,
    tensorboard: Tensorboard = None,
    as_json: Json = False,
    test: Test = True,
    resume: Resume = None,
    test_length: TestLength = None,
    prefetch_cost: PrefetchCost = 0.0,
    shortlist: Shortlist = None,
    suite: Suite = False,
    *,
    reader: dict[str, Any],
) -> None:
    """Train a per-file network on Cache-v0. Use it as -p model:path=FILE.

    It trains on the first 70% of a file and is tested on the rest; a generator gives fresh episodes.

    For a real log give --shortlist 32 and a --prefetch-cost. It then imitates hindsight before PPO, and takes several
    capacities in files, by default 1% and 10%.
    """
    run_trainer(
        "cache",
        traces,
        out,
        as_json,
        steps=steps,
        seed=seed,
        capacity=one_capacity(capacity) if shortlist is None else _several(capacity),
        shortlist=shortlist,
        suite=suite,
        requests_per_step=parse_periods(requests_per_step),
        switch_cost=switch_cost,
        tensorboard=tensorboard,
        reader=reader,
        test=test,
        resume=resume,
        test_length=test_length,
        prefetch_cost=prefetch_cost,
    )


@train.command(cls=WithResume)
@with_reader_options
def discount(
    traces: Traces = None,
    steps: Steps = None,
    seed: Seed = 0,
    out: Out = Path("discount-prior.npz"),
    capacity: CapacityOption = None,
    tensorboard: Tensorboard = None,
    as_json: Json = False,
    test: Test = True,
    resume: Resume = None,
    *,
    reader: dict[str, Any],
) -> None:
    """Train a prior for learned-ftpl on CacheDiscount-v0. Use it as -p learned-ftpl:prior=FILE.

    Without a trace it trains on generated mixtures of many sizes, as the shipped prior was.
    """
    options = {"steps": steps, "seed": seed, "capacity": one_capacity(capacity), "tensorboard": tensorboard}
    run_trainer("discount", traces, out, as_json, **options, reader=reader, test=test, resume=resume)


@train.command(cls=WithResume)
@with_reader_options
def network(
    traces: Traces = None,
    topology: TopologyOption = "bhattacharjee",
    reward: RewardOption = None,
    split: SplitOption = None,
    steps: Steps = None,
    seed: Seed = 0,
    out: Out = Path("network-agent.zip"),
    capacity: CapacityOption = None,
    requests_per_step: PeriodsOption = None,
    switch_cost: SwitchCost = 0.0,
    tensorboard: Tensorboard = None,
    as_json: Json = False,
    test: Test = True,
    resume: Resume = None,
    test_length: TestLength = None,
    prefetch_cost: PrefetchCost = 0.0,
    shortlist: Shortlist = None,
    suite: Suite = False,
    *,
    reader: dict[str, Any],
) -> None:
    """Train PPO on BipartiteCache-v0, with one per-file network for all caches. Use it as -p model:path=FILE.

    It trains on the first 70% of each user's requests and is tested on the rest; generators give fresh episodes.

    For real logs give --split arrivals --shortlist 16 and a --prefetch-cost. Each trace is then a log of all users, the
    reward is by default inelastic, and it trains as train cache does with a shortlist.
    """
    options = network_options(
        traces if shortlist is None else [], topology=topology, reward=reward, split=split
    )
    several = parse_capacities(capacity, networked=True) if capacity else None
    options |= {
        "steps": steps,
        "seed": seed,
        "capacity": one_capacity(capacity, networked=True) if shortlist is None else several,
        "shortlist": shortlist,
        "suite": suite,
        "tensorboard": tensorboard,
    }
    options |= {"requests_per_step": parse_periods(requests_per_step), "switch_cost": switch_cost}
    run_trainer(
        "network",
        traces,
        out,
        as_json,
        **options,
        test_length=test_length,
        prefetch_cost=prefetch_cost,
        reader=reader,
        test=test,
        resume=resume,
    )
