"""Refusing an environment whose arrays cannot fit, before any is made."""

import os
from contextlib import suppress
from pathlib import Path

from cache_gym.errors import CacheGymError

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
    needed, there = _BYTES_AN_ENTRY * (n_users + n_caches) * n_files, machine_memory()
    if needed > there:
        raise CacheGymError(
            f"An observation of shape ({n_users}, {n_files}) is too large for memory: the environment would need "
            f"{needed / 1e9:,.1f} GB, and there are {there / 1e9:,.1f} GB. Use fewer users or files (top=), "
            "or replay or replay_network, which make no observations."
        )
