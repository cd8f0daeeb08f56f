"""The arguments of commands that run on a network."""

from typing import Annotated, Any

import typer

TopologyOption = Annotated[
    str | None,
    typer.Option(
        help="Run on a network: bhattacharjee, makela-matched, makela-mismatched, complete, "
        "random:caches=4,users_per_cache=3, matched, hops:path=FILE,hops=2 (also GraphML or GML), a JSON or CSV file, "
        "or lists such as [[0],[0,1]]. Give a trace for each user, or one to split; -c may be a list such as 5,10.",
        show_default=False,
    ),
]
RewardOption = Annotated[
    str | None, typer.Option(help="A network's reward: elastic or inelastic.  [default: elastic]")
]
SplitOption = Annotated[
    str | None,
    typer.Option(
        help="How one trace is divided among a network's users: arrivals (the log as it happened), blocks, "
        "users (by its user column), busiest, "
        "turns or same.  [default: blocks]"
    ),
]
TimeLimit = Annotated[
    float | None, typer.Option(help="Seconds to find the inelastic best static configuration.  [default: 10]")
]


def network_options(traces: list[str] | None, **options: Any) -> dict[str, Any]:
    """The network options that were given. On a topology, a lone trace is by default split into blocks."""
    given = {name: value for name, value in options.items() if value is not None}
    return {"split": "blocks"} | given if "topology" in given and len(traces or ()) == 1 else given
