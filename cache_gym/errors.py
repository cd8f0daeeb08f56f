"""The errors that a user's mistake raises. The command line shows each as one message."""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType


class CacheGymError(ValueError):
    """A mistake in what was asked for. The message names the cause and the remedy."""


class TraceError(CacheGymError):
    """A trace that cannot be read, or could be read in more than one way."""


class MissingExtraError(CacheGymError, ImportError):
    """A feature whose optional dependency is not installed."""


def unknown(kind: str, name: object, known: Iterable[str]) -> CacheGymError:
    """The error for a name that is not among `known`, suggesting the nearest one."""
    choices = list(known)
    nearest = difflib.get_close_matches(str(name).lower(), choices, n=1, cutoff=0.5)
    transposed = [choice for choice in choices if sorted(choice) == sorted(str(name).lower())]
    nearest = transposed or nearest
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    listing = f" Choose from: {', '.join(choices)}." if choices else " There are none to choose from."
    return CacheGymError(f"Unknown {kind} {name!r}.{hint}{listing}")


def import_extra(module: str, extra: str, feature: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{feature} needs the {extra!r} extra ({error}). "
            f'In the cache-gym checkout, run: pip install ".[{extra}]"'
        ) from error
