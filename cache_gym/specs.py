"""`name:option=value,...`: how policies, forecasters and generators are written as text."""

import inspect
import re
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from cache_gym.errors import CacheGymError, unknown

T = TypeVar("T")

_WORDS = {"true": True, "false": False, "none": None}


def split_outside_brackets(text: str, separator: str) -> list[str]:
    """Split at each `separator` that no square bracket encloses."""
    parts, depth = [""], 0
    for character in text:
        depth += (character == "[") - (character == "]")
        if character == separator and depth <= 0:
            parts.append("")
        else:
            parts[-1] += character
    return [part.strip() for part in parts]


def parse_value(text: str) -> Any:
    """A number, true, false, none, or else the text. `[...]` keeps commas, and always gives text."""
    if text.startswith("[") and text.endswith("]") and len(split_outside_brackets(text, "+")) == 1:
        return text[1:-1]
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    for convert in (int, float):
        try:
            return convert(text)
        except ValueError:
            continue
    return text


def parse_spec(spec: str) -> tuple[str, dict[str, Any]]:
    """The name and options of a spec. The name may itself be `module:Class`."""
    match = re.match(r"\s*([^:]*(?::[A-Za-z_][\w.]*(?=\s*(?::|$)))?)\s*:?(.*)", spec, re.DOTALL)
    assert match is not None
    options: dict[str, Any] = {}
    for part in filter(None, split_outside_brackets(match[2], ",")):
        option, equals, value = (piece.strip() for piece in part.partition("="))
        option = option.replace("-", "_")
        if not equals or not option or not value:
            raise CacheGymError(f"In {spec!r}, write {part!r} as option=value.")
        if option in options:
            raise CacheGymError(f"In {spec!r}, the option {option!r} is given twice.")
        options[option] = parse_value(value)
    return match[1].strip(), options


def options_of(factory: Callable[..., Any]) -> dict[str, Any]:
    """The options that a spec can set, with their defaults (`inspect.Parameter.empty` if required)."""
    return {
        name: parameter.default
        for name, parameter in inspect.signature(factory).parameters.items()
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
    }


def build(name: str, factory: Callable[..., T], options: Mapping[str, Any], *leading: Any) -> T:
    """Call `factory` with `options`, refusing unknown and missing ones by name."""
    known = options_of(factory)
    parameters = inspect.signature(factory).parameters.values()
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        for option in options:
            if option not in known:
                raise unknown(f"{name} option", option, known)
    for option, default in known.items():
        if default is inspect.Parameter.empty and option not in options:
            raise CacheGymError(f"{name} needs the option {option!r}: write {name}:{option}=...")
    return factory(*leading, **options)
