"""The decorators that compile every hot loop in the project."""

import contextlib
import functools
import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache

from cache_gym.core.fingerprint import fingerprint

F = TypeVar("F", bound=Callable[..., Any])

# Kernels cast indices to unsigned types, which spares the test for a negative index.
Index = Any

_OPTIONS = (("_nrt", False), ("error_model", "numpy"))

_ours: set[Callable[..., Any]] = set()


class _DiskCache(FunctionCache):
    """numba's cache, which alone would miss an edit to a helper in another file."""

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return sig, codegen.magic_tuple(), fingerprint(self._py_func), _OPTIONS

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling a damaged file can raise anything
            logging.getLogger("cache_gym").debug("A stored kernel is compiled again.", exc_info=True)
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:  # a full disk, or a user's type that cannot be pickled
            logging.getLogger("cache_gym").debug("A compiled kernel was not stored.", exc_info=True)


class _CompileNotice(event.Listener):
    """Explains the pause, once a process, when one of our kernels is not in the cache."""

    said = False

    def on_start(self, started: Any) -> None:
        if not self.said and started.data["dispatcher"].py_func in _ours:
            self.said = True
            logging.getLogger("cache_gym").warning("cache-gym: compiling kernels on first use...")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())


def kernel(function: F) -> F:
    """Compile a function that Python calls. It is cached on disk if some folder is writable.

    Kernels cannot allocate: they work in arrays that they are given, which spares reference counting.
    """
    compiled = numba.njit(function, **dict(_OPTIONS))
    _ours.add(function)
    try:
        compiled._cache = _DiskCache(function)
    except RuntimeError:
        logging.getLogger("cache_gym").debug("No writable folder for compiled kernels.")
    return cast(F, compiled)


def inlined(function: F) -> F:
    """Compile a helper into the kernels that call it."""
    return cast(F, _helper(function, forceinline=True))


def accessor(function: F) -> F:
    """Like `inlined`, for a helper that returns an array out of a tuple, which a kernel's callee may not."""
    return cast(F, _helper(function, inline="always"))


def subroutine(function: F) -> F:
    """Like `inlined`, for a helper that is large or rarely reached."""
    return cast(F, _helper(function))


_helper = functools.partial(numba.njit, no_cpython_wrapper=True, no_cfunc_wrapper=True, **dict(_OPTIONS))
