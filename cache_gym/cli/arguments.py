"""The arguments that several commands take."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from cache_gym.errors import CacheGymError
from cache_gym.traces.generators import is_generator

Traces = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="[TRACE]...",
        show_default=False,
        help="Trace files, or generators such as zipf:alpha=0.9. By default a drifting generated trace.",
    ),
]
CapacityOption = Annotated[
    str | None,
    typer.Option(
        "--capacity",
        "-c",
        help="Files, or a share such as 1%; or bytes, such as 100MB or 1%B.  [default: 10%]",
    ),
]
PeriodsOption = Annotated[
    str | None,
    typer.Option("--requests-per-step", "-r", help="Requests between updates, or periods such as 10,50."),
]
SwitchCost = Annotated[float, typer.Option(help="The cost of fetching one file.")]
Json = Annotated[bool, typer.Option("--json", help="Print the rows as JSON, and nothing else.")]


def parse_periods(text: str | None) -> int | list[int]:
    """`--requests-per-step` as one period or several."""
    try:
        periods = [1] if text is None else [int(part) for part in text.split(",")]
    except ValueError:
        raise CacheGymError(
            f"--requests-per-step takes whole numbers such as 10 or 10,50; got {text!r}."
        ) from None
    return periods[0] if len(periods) == 1 else periods


def _is_trace(word: str) -> bool:
    is_spec = "=" in word or re.match(r"[\w.-]{2,}:", word)  # one letter is a Windows drive
    return (
        word == "-"
        or is_generator(word)
        or (not is_spec and (any(c in word for c in "./\\") or Path(word).is_file()))
    )


class ManyPolicies(TyperCommand):
    """Lets one `-p` take several policies. A word that names a file or a generator ends the list."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        spelled: list[str] = []
        words = [
            part for word in args for part in (word.split("=", 1) if word.startswith("--policy=") else [word])
        ]
        if sum(word.partition("=")[0] in ("-c", "--capacity") for word in words) > 1:
            raise CacheGymError("compare takes one capacity. For several, use cache-gym sweep.")
        for word in words:
            continues = spelled[-2:-1] in (["-p"], ["--policy"]) and not word.startswith("-")
            spelled += ["-p", word] if continues and not _is_trace(word) else [word]
        return super().parse_args(ctx, spelled)
