"""Reading the tables of a study file strictly, with errors that say where."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from cache_gym.errors import CacheGymError, unknown

T = TypeVar("T")


@contextmanager
def within(place: str) -> Iterator[None]:
    """Begin the message of any mistake with the place where it was made."""
    try:
        yield
    except CacheGymError as error:
        error.args = (f"{place}: {error}" if place else str(error),)
        raise
    except OSError as error:
        if place and error.strerror is None:
            error.args = (f"{place}: {error}",)
        elif place:
            error.strerror = f"{place}: Check the path. {error.strerror}"
        raise


def table_of(kind: str, value: object, known: Iterable[str] | None = None) -> dict[str, Any]:
    """`value` as a new dict, which has no keys but `known`."""
    if not isinstance(value, Mapping):
        raise CacheGymError(f"Write the {kind} as a table, {{ key = value }}; got {value!r}.")
    keys = list(value if known is None else known)
    for key in value:
        if key not in keys:
            raise unknown(f"{kind} key", key, keys)
    return dict(value)


def text_of(name: str, value: object) -> str:
    """`value`, which must be text that is not blank."""
    if not isinstance(value, str) or not value.strip():
        raise CacheGymError(f"{name} must be text in quotes, not {value!r}.")
    return value


def list_of(name: str, value: object, read: Callable[[Any], T]) -> list[T]:
    """Each item of a list, through `read`. One value stands for a list of one."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    items = list(value) if isinstance(value, list | tuple | range) else [value]
    if not items:
        raise CacheGymError(f"{name} is an empty list. Give at least one value.")
    with within(name):
        return [read(item) for item in items]


def distinct(name: str, values: Iterable[object], remedy: str = "Remove one.") -> None:
    """Refuse a value that comes twice."""
    seen = set()
    for value in values:
        if value in seen:
            raise CacheGymError(f"{name} has {value!r} twice. {remedy}")
        seen.add(value)
