"""How a capacity is written, and what it comes to."""

from cache_gym import checks

Capacity = int | float | str


DEFAULT_CAPACITY = "10%"


def resolve_capacity(capacity: Capacity | None, n_files: int) -> int:
    """A capacity in files, from a number of files or a share of the catalogue (by default 10%)."""
    wanted = DEFAULT_CAPACITY if capacity is None else capacity
    return checks.amount("capacity", wanted, n_files, "files in the catalogue")
