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

    @functools.wraps(command)
    def run(*arguments: Any, **named: Any) -> None:
        given = {flag.name: named.pop(flag.name, None) for flag in flags}
        command(
            *arguments, **named, reader={name: value for name, value in given.items() if value is not None}
        )

    return with_parameters(run, [own for own in parameters_of(command) if own.name != "reader"] + flags)


def parameters_of(function: Callable[..., Any]) -> list[inspect.Parameter]:
    """Its parameters but for `**others`, each to be given by name."""
    listed = inspect.signature(function, eval_str=True).parameters.values()
    return [own.replace(kind=own.KEYWORD_ONLY) for own in listed if own.kind is not own.VAR_KEYWORD]


def with_parameters(command: Any, parameters: list[inspect.Parameter]) -> Callable[..., None]:
    """The command, for which typer will offer these."""
    command.__signature__ = inspect.Signature(parameters)
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return command


def _flag(option: dataclasses.Field[Any]) -> inspect.Parameter:
    kind = option.metadata["kind"]
    dashed = option.name.replace("_", "-")
    default = "" if option.default is None else f" Default: {option.default:,}."
    flag = typer.Option(
        f"--{dashed}/--no-{dashed}" if kind is bool else f"--{dashed}",
        help=option.metadata["help"] + default,
        show_default=False,
    )
    annotation = Annotated[kind | None, flag]  # type: ignore[valid-type]
    return inspect.Parameter(option.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
