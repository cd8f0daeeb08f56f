"""Every option of `load_trace` as a flag, for each command that takes a trace."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from cache_gym.traces.io.options import ReadOptions


def with_reader_options(command: Callable[..., None]) -> Callable[..., None]:
    """Replace the command's parameter `reader` with one flag for each reader option.

    The command gets the options that the user set as the dict `reader`, for `load_trace(source, **reader)`.
    """
    flags = [_flag(option) for option in dataclasses.fields(ReadOptions)]
    signature = inspect.signature(command, eval_str=True)
    parameters = [own for own in signature.parameters.values() if own.name != "reader"] + flags

    @functools.wraps(command)
    def run(*arguments: Any, **named: Any) -> None:
        given = {flag.name: named.pop(flag.name, None) for flag in flags}
        command(
            *arguments, **named, reader={name: value for name, value in given.items() if value is not None}
        )

    run.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _flag(option: dataclasses.Field[Any]) -> inspect.Parameter:
    kind, dashed = option.metadata["kind"], option.name.replace("_", "-")
    default = "" if option.default is None else f" Default: {option.default:,}."
    flag = typer.Option(
        f"--{dashed}/--no-{dashed}" if kind is bool else f"--{dashed}",
        help=option.metadata["help"] + default,
        show_default=False,
    )
    annotation = Annotated[kind | None, flag]  # type: ignore[valid-type]
    return inspect.Parameter(option.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
