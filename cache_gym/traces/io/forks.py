"""Using polars after a fork, as in the workers of Gymnasium's async vector environment.

A forked process inherits polars's thread pool without its threads, and would wait on it for ever.
"""

import multiprocessing
import os
import pickle
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")

# A fork may have come before this import.
_polars_is_inherited = "polars" in sys.modules and multiprocessing.parent_process() is not None


def _note_fork() -> None:
    global _polars_is_inherited
    _polars_is_inherited = "polars" in sys.modules


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


def child_environment() -> dict[str, str]:
    """The environment in which a new interpreter finds the modules that this one does."""
    return os.environ | {"PYTHONPATH": os.pathsep.join(entry or str(Path.cwd()) for entry in sys.path)}


def call_with_polars(function: Callable[..., T], *arguments: Any) -> T:
    """Call a function that uses polars: here if that is safe, and else in a new interpreter."""
    if not _polars_is_inherited:
        return function(*arguments)
    with tempfile.TemporaryDirectory() as folder:
        exchange = Path(folder, "call")
        exchange.write_bytes(pickle.dumps((function, arguments)))
        command = [sys.executable, "-P", "-c", f"import {__name__} as forks; forks.answer()", str(exchange)]
        if status := subprocess.run(command, env=child_environment(), check=False).returncode:
            raise OSError(f"The process that handles the trace ended with status {status}.")
        result, error, messages = pickle.loads(exchange.read_bytes())
    for message in messages:
        warnings.warn(message, stacklevel=2)
    if error is not None:
        raise error
    return result


def answer() -> None:
    """In the new interpreter: replace the call in the file with its result, error and warnings."""
    exchange = Path(sys.argv[1])
    function, arguments = pickle.loads(exchange.read_bytes())
    result = error = None
    with warnings.catch_warnings(record=True) as caught:
        try:
            result = function(*arguments)
        except (ValueError, OSError, MemoryError) as raised:
            error = raised
    exchange.write_bytes(pickle.dumps((result, error, [warning.message for warning in caught])))
