"""The array that a whole-file policy's `act()` returns."""

from typing import Any

import numpy as np

# NumPy's functions that would sum in int8, or make an int8 array to sum into. None writes to its arguments.
_WIDENED = {np.dot, np.vdot, np.inner, np.tensordot, np.einsum, np.zeros_like, np.stack, np.vstack}


class Configuration(np.ndarray):
    """0s and 1s, stored as int8 but read as int64, so that `hits += policy.act()[file]` cannot overflow.

    The stored type is the one that lies in the action space of every mode; a wider one is not in a float32 `Box`.
    `np.asarray` and torch see the bare int8.
    """

    def __getitem__(self, index: Any) -> Any:
        found = super().__getitem__(index)
        return np.int64(found) if isinstance(found, np.int8) else found

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method == "at":  # it writes into its first input
            return ufunc.at(*map(_plain, inputs), **options)
        if "out" in options:
            options["out"] = tuple(map(_plain, options["out"]))
            inputs = tuple(map(_plain, inputs))  # the output decides the type
        if "where" in options:
            options["where"] = _plain(options["where"])
        return getattr(ufunc, method)(*map(_widened, inputs), **options)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function in _WIDENED and not options.keys() - {"axis"}:
            return function(*map(_widened, arguments), **options)
        return super().__array_function__(function, types, arguments, options)

    def dot(self, *arguments: Any, **options: Any) -> Any:
        return np.dot(self, *arguments, **options)

    def __repr__(self) -> str:
        return repr(_plain(self))


def _plain(value: Any) -> Any:
    return value.view(np.ndarray) if isinstance(value, Configuration) else value


def _widened(value: Any) -> Any:
    if isinstance(value, list | tuple) and any(isinstance(item, Configuration) for item in value):
        return [_widened(item) for item in value]
    is_narrow = isinstance(value, Configuration) and value.dtype == np.int8
    return _plain(value).astype(np.int64) if is_narrow else _plain(value)


def safe_to_count(held: np.ndarray) -> np.ndarray:
    """`held`, as a `Configuration` if it is of int8."""
    return held.view(Configuration) if isinstance(held, np.ndarray) and held.dtype == np.int8 else held
