"""Request counts as observations: their space, their type, and whether they fit in memory."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium import spaces

from cache_gym.errors import CacheGymError


class CountSpace(spaces.Box):
    """Counts from 0 to the episode's length.

    It equals the counts of any other episode length, so a model loads on episodes longer or shorter than its own.
    """

    def __eq__(self, other: object) -> bool:
        if isinstance(other, spaces.Box) and holds_counts(other):
            return self.shape == other.shape and self.dtype == other.dtype
        return super().__eq__(other)


CountSpace.__name__ = "Box"  # some RL libraries tell spaces apart by the name of their class


def holds_counts(space: spaces.Space) -> bool:
    """Whether a space is that of request counts. Models of format 1 have them as a plain `Box` of float64."""
    if isinstance(space, CountSpace):
        return True
    if type(space) is not spaces.Box or space.dtype != np.float64 or space.low.any():
        return False
    horizon = float(space.high.max())  # a horizon of 1 is taken for counts that were rescaled
    return horizon > 1 and horizon.is_integer() and space.high.min() == horizon


def count_type(dtype: Any) -> type[np.floating]:
    """The `dtype` argument of an environment, checked."""
    try:
        chosen = np.dtype(dtype).type
    except TypeError:
        chosen = None
    if chosen not in (np.float32, np.float64):
        raise CacheGymError(
            f"dtype must be 'float32' or 'float64', or NumPy's type of that name; got {dtype!r}."
        )
    return chosen


# An entry of an observation or an action is also in a space's bounds, the state and a step's copy.
_BYTES_AN_ENTRY = 40
_ASSUMED = 64 << 30


def machine_memory() -> int:
    """The bytes of memory in this machine or container, or a generous guess where the system does not say."""
    known = []
    with suppress(AttributeError, ValueError, OSError):
        known.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(ValueError, OSError):
        known.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min((size for size in known if size > 0), default=_ASSUMED)


def require_room(n_users: int, n_caches: int, n_files: int) -> None:
    """Raise if observations and actions of these sizes need more memory than there is."""
    needed = _BYTES_AN_ENTRY * (n_users + n_caches) * n_files
    there = machine_memory()
    if needed > there:
        raise CacheGymError(
            f"An observation of shape ({n_users}, {n_files}) is too large for memory: the environment would need "
            f"{needed / 1e9:,.1f} GB, and there are {there / 1e9:,.1f} GB. Use fewer users or files (top=), "
            "or replay or replay_network, which make no observations."
        )
