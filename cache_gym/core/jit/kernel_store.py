"""Keeping compiled kernels on disk. It extends numba's private cache classes, and is the only module that does."""

import contextlib
import hashlib
import logging
import pickle
from collections.abc import Callable
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

from cache_gym.core.jit.fingerprint import fingerprint

_log = logging.getLogger("cache_gym")


class _CheckedFiles:
    """numba's index and data files, with each kernel's key and checksum stored beside it.

    A flipped bit in machine code would otherwise be run. So would another kernel's code, if two processes had given
    their kernels the same file name.
    """

    def __init__(self, files: Any) -> None:
        self._files = files
        self.flush = files.flush

    def save(self, key: Any, kernel: Any) -> None:
        content = dumps((key, kernel))
        self._files.save(key, (hashlib.sha256(content).digest(), content))

    def load(self, key: Any) -> Any:
        stored = self._files.load(key)
        if stored is None:
            return None
        checksum, content = stored
        if hashlib.sha256(content).digest() != checksum:
            raise ValueError("The stored kernel is damaged.")
        stored_key, kernel = pickle.loads(content)
        if stored_key != key:
            raise ValueError("The file holds another kernel.")
        return kernel


class KernelStore(FunctionCache):
    """numba's cache, which alone would miss an edit to a helper in another file, and would trust a damaged file.

    Making one raises if no folder is writable, or if numba's class lacks what this one overrides.
    """

    def __init__(self, function: Callable[..., Any], options: Any) -> None:
        for member in ("_index_key", "load_overload", "save_overload"):
            getattr(FunctionCache, member)
        super().__init__(function)
        self._function = function
        self._options = options
        self._cache_file: Any = _CheckedFiles(self._cache_file)

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return sig, codegen.magic_tuple(), fingerprint(self._function), self._options

    def load_overload(self, *arguments: Any, **named: Any) -> Any:
        try:
            return super().load_overload(*arguments, **named)
        except Exception:  # unpickling a damaged file can raise anything
            _log.debug("A stored kernel is compiled again.", exc_info=True)
            with contextlib.suppress(OSError):
                self._cache_file.flush()
            return None

    def save_overload(self, *arguments: Any, **named: Any) -> None:
        try:
            super().save_overload(*arguments, **named)
        except Exception:  # a full disk, or a user's type that cannot be pickled
            _log.debug("A compiled kernel was not stored.", exc_info=True)
