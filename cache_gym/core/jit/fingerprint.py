"""A hash of all that goes into a compiled kernel, so that a stored kernel is never stale."""

import hashlib
from collections.abc import Callable, Iterator
from enum import EnumType
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core.dispatcher import Dispatcher

_LIBRARIES = {"numpy", "numba", "llvmlite", "math", "typing", "builtins"}


def fingerprint(function: Callable[..., Any]) -> str:
    """Covers the function's code, and every helper and constant that it reaches, in whatever file."""
    digest = hashlib.sha256()
    for part in _describe(function, set()):
        digest.update(part.encode() + b"\0")
    return digest.hexdigest()


def _describe(value: Any, seen: set[int]) -> Iterator[str]:
    if isinstance(value, Dispatcher):
        yield repr(sorted(value.targetoptions.items(), key=str))
        yield from _describe(value.py_func, seen)
    elif isinstance(value, FunctionType):
        if id(value) not in seen and not _is_library(value.__module__):
            seen.add(id(value))
            yield from _describe_function(value, seen)
    elif isinstance(value, CodeType):
        yield value.co_code.hex()
        yield from _describe((value.co_names, value.co_consts), seen)
    elif isinstance(value, tuple):
        yield repr(getattr(value, "_fields", ""))
        for item in value:
            yield from _describe(item, seen)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {value.tobytes().hex()}"
    elif isinstance(value, int | float | str | np.generic | np.dtype | None):
        yield repr(value)
    elif isinstance(value, EnumType):
        yield repr(value.__members__)
    elif isinstance(value, type):
        yield f"{value.__qualname__} {getattr(value, '_fields', '')}"
    elif hasattr(value, "__wrapped__"):  # an intrinsic
        yield from _describe(value.__wrapped__, seen)


def _describe_function(function: FunctionType, seen: set[int]) -> Iterator[str]:
    names = sorted(_names_in(function.__code__))
    reached = [cell.cell_contents for cell in function.__closure__ or ()]
    reached += [function.__globals__[name] for name in names if name in function.__globals__]
    for module in [value for value in reached if isinstance(value, ModuleType)]:
        if not _is_library(module.__name__):
            reached += [vars(module)[name] for name in names if name in vars(module)]
    yield from _describe((function.__code__, function.__defaults__, *reached), seen)


def _names_in(code: CodeType) -> set[str]:
    inner = [_names_in(constant) for constant in code.co_consts if isinstance(constant, CodeType)]
    return set(code.co_names).union(*inner)


def _is_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES
