"""The decorators that compile every hot loop in the project."""

import logging
from collections import namedtuple
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from cache_gym.core.jit.helper_compiler import HelperCompiler, ignore_constants
from cache_gym.errors import CacheGymError

F = TypeVar("F", bound=Callable[..., Any])

# Kernels cast indices to unsigned types, which spares the test for a negative index.
Index = Any

_OPTIONS = (("_nrt", False), ("no_cfunc_wrapper", True), ("error_model", "numpy"))

_FIRST_USE = "cache-gym: compiling kernels on first use..."
_log = logging.getLogger("cache_gym")
_ours: set[Callable[..., Any]] = set()


if numba.config.DISABLE_JIT:
    raise CacheGymError(
        "cache-gym's kernels run only when compiled. Unset NUMBA_DISABLE_JIT, or set it to 0."
    )


class _CompileNotice(event.Listener):
    """Explains the pause when one of our kernels is not stored: by a warning, and at the level INFO by its name."""

    def on_start(self, started: Any) -> None:
        function = started.data["dispatcher"].py_func
        if function in _ours:
            _log.warning(_FIRST_USE)
            _log.info("Compiling %s.%s", function.__module__, function.__name__, extra={"kernels_begun": 1})

    def on_end(self, ended: Any) -> None:
        if ended.data["dispatcher"].py_func in _ours:
            _log.info("Compiled.", extra={"kernels_begun": -1})


class _OnlyOnce(logging.Filter):
    """Also for the notices that worker processes pass on."""

    was_said = False

    def filter(self, record: logging.LogRecord) -> bool:
        is_repeat = self.was_said and record.msg == _FIRST_USE
        self.was_said |= record.msg == _FIRST_USE
        return not is_repeat


_log.addFilter(_OnlyOnce())
event.register("numba:compile", _CompileNotice())


def kernel(function: F, **options: Any) -> F:
    """Compile a function that Python calls. It is cached on disk if some folder is writable.

    Kernels cannot allocate: they work in arrays that they are given, which spares reference counting.
    """
    compiled = numba.njit(function, **dict(_OPTIONS), **options)
    _ours.add(function)
    try:
        from cache_gym.core.jit.kernel_store import KernelStore

        compiled._cache = KernelStore(function, (*_OPTIONS, *options.items()))
    except (RuntimeError, ImportError, AttributeError, TypeError):
        # No folder is writable, or numba's private classes have changed. Each process then compiles for itself.
        _log.debug("Compiled kernels are not stored.", exc_info=True)
    return cast(F, compiled)


def stores_kernels() -> bool:
    """Whether kernels are kept on disk."""
    return cast(Any, kernel(stores_kernels)).stats.cache_path is not None


def free_kernel(function: F) -> F:
    """A kernel beside which other threads run."""
    return kernel(function, nogil=True)


def inlined(function: F) -> F:
    """Compile a helper into the kernels that call it."""
    return cast(F, _helper(function, forceinline=True))


def accessor(function: F) -> F:
    """Like `inlined`, for a helper that returns an array out of a tuple, which a kernel's callee may not."""
    return cast(F, _helper(function, inline="always"))


def subroutine(function: F) -> F:
    """Like `inlined`, for a helper that is large or rarely reached."""
    return cast(F, _helper(function))


def as_helper(compiled: F) -> F:
    """A large kernel in the form for other kernels to call, which spares turning it into machine code twice."""
    return subroutine(cast(Any, compiled).py_func)


def positions_of(names: Sequence[str]) -> Any:
    """Each name's position, as an attribute in capitals. An enum cannot be an index below numba 0.68."""
    kind: Any = namedtuple("kind", [name.upper() for name in names], rename=True)  # type: ignore[misc]
    return kind(*range(len(names)))


def _helper(function: Callable[..., Any], **options: Any) -> Any:
    helper = numba.njit(
        function, no_cpython_wrapper=True, pipeline_class=HelperCompiler, **dict(_OPTIONS), **options
    )
    ignore_constants(helper)
    return helper
