"""The decorators that compile every hot loop in the project."""

import functools
import logging
from collections import namedtuple
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from cache_gym.errors import CacheGymError

F = TypeVar("F", bound=Callable[..., Any])

# Kernels cast indices to unsigned types, which spares the test for a negative index.
Index = Any

_OPTIONS = (("_nrt", False), ("error_model", "numpy"))

_ours: set[Callable[..., Any]] = set()


if numba.config.DISABLE_JIT:
    raise CacheGymError(
        "cache-gym's kernels run only when compiled. Unset NUMBA_DISABLE_JIT, or set it to 0."
    )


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
        from cache_gym.core.kernel_store import KernelStore

        compiled._cache = KernelStore(function, _OPTIONS)
    except (RuntimeError, ImportError, AttributeError, TypeError):
        # No folder is writable, or numba's private classes have changed. Each process then compiles for itself.
        logging.getLogger("cache_gym").debug("Compiled kernels are not stored.", exc_info=True)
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


def positions_of(names: Sequence[str]) -> Any:
    """Each name's position, as an attribute in capitals. An enum cannot be an index below numba 0.68."""
    kind: Any = namedtuple("kind", [name.upper() for name in names], rename=True)  # type: ignore[misc]
    return kind(*range(len(names)))


_helper = functools.partial(numba.njit, no_cpython_wrapper=True, no_cfunc_wrapper=True, **dict(_OPTIONS))
