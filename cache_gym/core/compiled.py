"""The decorators that compile every hot loop in the project."""

import functools
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache

F = TypeVar("F", bound=Callable[..., Any])

# Kernels cast indices to unsigned types, which spares the test for a negative index.
Index = Any

_ours: set[Callable[..., Any]] = set()


@functools.cache
def _core_stamp() -> tuple[float, ...]:
    return tuple(path.stat().st_mtime for path in sorted(Path(__file__).parent.glob("*.py")))


class _DiskCache(FunctionCache):
    """numba's cache, which alone would miss an edit to a core function that a kernel inlines."""

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return super()._index_key(sig, codegen), _core_stamp()

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError:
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
    compiled = numba.njit(function, _nrt=False, error_model="numpy")
    _ours.add(function)
    try:
        compiled._cache = _DiskCache(function)
    except RuntimeError:
        logging.getLogger("cache_gym").debug("No writable folder for compiled kernels.")
    return cast(F, compiled)


def inlined(function: F) -> F:
    """Compile a helper into the kernels that call it. Outside `core`, keep it in their file."""
    return cast(F, _helper(function, forceinline=True))


def subroutine(function: F) -> F:
    """Like `inlined`, for a helper that is large or rarely reached."""
    return cast(F, _helper(function))


_helper = functools.partial(
    numba.njit, _nrt=False, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True
)
