"""libcachesim at its best, running in C from an oracleGeneral file."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from timing import interleaved

from cache_gym.errors import import_extra

library = import_extra("libcachesim", "bench", "This benchmark")


def run_peer(name: str, path: Path, capacity: int, hashpower: int, most_requests: int = -1) -> float:
    """The hit ratio."""
    reader = library.TraceReader(str(path), library.TraceType.ORACLE_GENERAL_TRACE)
    return (
        1 - getattr(library, name)(capacity, hashpower=hashpower).process_trace(reader, 0, most_requests)[0]
    )


def best_peer(name: str, path: Path, capacity: int, most_requests: int = -1) -> Callable[[], float]:
    """A run with the fastest size of hash table, as tried on `most_requests`. Its default of 2²⁴ is far slower."""
    trials = {
        power: partial(run_peer, name, path, capacity, power, most_requests) for power in range(10, 22, 2)
    }
    seconds = interleaved(trials, 3, min)
    return partial(run_peer, name, path, capacity, min(seconds, key=seconds.__getitem__))
