"""The eviction policies of libCacheSim (Yang et al.), which need the `libcachesim` extra."""

import itertools
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cache_gym.core.eviction import Cache
from cache_gym.core.structures.served import Served
from cache_gym.errors import CacheGymError, import_extra, unknown
from cache_gym.moved import names_from
from cache_gym.policy.base import BlockPolicy
from cache_gym.policy.capabilities import Capabilities
from cache_gym.policy.lifecycle import require_fit
from cache_gym.problem.problem import Problem
from cache_gym.progress import Progress


class Algorithm(NamedTuple):
    """What is known of one of the library's algorithms.

    :param least_capacity: below it the library ends the process, or a part of the cache has no room.
    :param seedable: false if it draws random numbers, which the library gives no way to seed.
    :param declines: whether it may leave a missed file out.
    :param looks_up: whether it can say if it holds a file without being told of a request.
    :param finds_evicted: whether its `find` also answers for files that it has evicted, and so must not be asked.
    :param most_bytes: the largest capacity in bytes, if it keeps counters for every byte.
    """

    least_capacity: int = 1
    seedable: bool = True
    declines: bool = False
    looks_up: bool = True
    most_bytes: int | None = None
    finds_evicted: bool = False

    def capabilities(self) -> Capabilities:
        """The capabilities of a policy that runs it."""
        return Capabilities(
            on_demand=True,
            sizes=True,
            shows_contents=False,
            seedable=self.seedable,
            least_capacity=self.least_capacity,
        )


ALGORITHMS = {
    "ARC": Algorithm(),
    "Cacheus": Algorithm(least_capacity=2, seedable=False),
    "Clock": Algorithm(),
    "Clock2QPlus": Algorithm(least_capacity=20),
    "FIFO": Algorithm(),
    "GDSF": Algorithm(declines=True),
    "LeCaR": Algorithm(seedable=False),
    "LFU": Algorithm(),
    "LHD": Algorithm(seedable=False),
    # It can hold one file more than its capacity. From 20 on, that is at most 5% more.
    "LIRS": Algorithm(least_capacity=20),
    "LRB": Algorithm(seedable=False, looks_up=False),
    "LRU": Algorithm(),
    "LRUK": Algorithm(),
    "MQ": Algorithm(),
    "S3FIFO": Algorithm(least_capacity=20),
    "SLRU": Algorithm(least_capacity=4),
    "Sieve": Algorithm(),
    "ThreeLCache": Algorithm(seedable=False, finds_evicted=True),
    "TwoQ": Algorithm(least_capacity=4),
    "WTinyLFU": Algorithm(least_capacity=100, most_bytes=10**8),
}
_NAMES = {name.lower(): name for name in ALGORITHMS} | {"3lcache": "ThreeLCache", "2q": "TwoQ"}
_LONGEST_RUN = 1 << 16  # requests in one call to C. Ctrl-C is heard between calls


class LibCacheSim(BlockPolicy):
    """One of libCacheSim's eviction algorithms, by name.

    The library tells whether it holds a file but does not list its contents, so these policies cannot step an
    environment. A missed file counts as one fetch, if it is still held when its step ends.
    """

    capabilities = Algorithm().capabilities()

    def __init__(self, algorithm: str) -> None:
        plain = str(algorithm).lower().replace("-", "").replace("_", "")
        if plain not in _NAMES:
            raise unknown("libcachesim algorithm", algorithm, _NAMES)
        self.algorithm = _NAMES[plain]
        self._known = ALGORITHMS[self.algorithm]
        self.capabilities = self._known.capabilities()
        self._library()

    def _library(self) -> Any:
        return import_extra("libcachesim", "libcachesim", f"The policy {self.algorithm}")

    def check_problem(self, problem: Problem) -> None:
        """Refuse steps of several requests, if their hits cannot be looked up; and too many bytes."""
        if problem.sizes is not None and problem.capacity > (self._known.most_bytes or problem.capacity):
            raise CacheGymError(
                f"libcachesim's {self.algorithm} keeps counters for every byte of the cache, so it takes at most "
                f"{self._known.most_bytes:,} bytes. Lower the capacity, or leave it out."
            )
        if problem.longest_step > 1 and not self._known.looks_up:
            raise CacheGymError(
                f"libcachesim's {self.algorithm} cannot say what it holds, so it needs one request a step and one "
                "user a cache."
            )

    def _start(self, problem: Problem, seed: int | None) -> None:
        require_fit(self, f"libcachesim's {self.algorithm}", problem)
        self._sizes = np.ones(problem.n_files, np.int8) if problem.sizes is None else problem.sizes
        most_files = (
            problem.capacity if problem.sizes is None else Cache.slots_needed(problem.capacity, problem.sizes)
        )
        buckets = max(16, most_files.bit_length() + 2)
        self._cache = getattr(self._library(), self.algorithm)(problem.capacity, hashpower=buckets)
        self._pending_fetches = 0.0

    def _configuration(self) -> np.ndarray:
        raise CacheGymError(
            f"{self.algorithm} comes from libcachesim, which does not show what is cached. "
            "Use it with replay, replay_network or compare."
        )

    def last_loads(self) -> tuple[float, float]:
        return self._pending_fetches, 0.0

    def count_hits(
        self, requests: np.ndarray, marks: np.ndarray, progress: Progress | None
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """Serve a whole trace in C, and return the hits and fetches up to each of `marks`.

        Returns None where the fetches cannot be told from the hits.
        """
        if self.problem.longest_step > 1 or self._known.declines or self.problem.sizes is not None:
            return None
        # A miss is fetched for the next request, so the hits one request before each mark are needed too.
        stops = np.unique(np.concatenate([marks, marks - 1, np.arange(0, len(requests), _LONGEST_RUN)]))
        hits = np.zeros(len(stops))
        library = self._library()
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            path = Path(folder) / "trace.oracleGeneral"
            _write_for_library(requests, path)
            reader = library.TraceReader(str(path), library.TraceType.ORACLE_GENERAL_TRACE)
            for i, (start, stop) in enumerate(itertools.pairwise(stops.tolist()), start=1):
                miss_ratio, _ = self._cache.process_trace(reader, start, stop - start)
                hits[i] = hits[i - 1] + round((1 - miss_ratio) * (stop - start))
                if progress is not None:
                    progress(stop, len(requests))
            del reader  # which closes the file
        return hits[stops.searchsorted(marks)], marks - 1 - hits[stops.searchsorted(marks - 1)]

    def serve(self, requests: np.ndarray, ends: np.ndarray) -> Served:
        can_ask = self._known.looks_up and not self._known.finds_evicted
        may_decline = self._known.declines or self.problem.sizes is not None
        if can_ask and (len(ends) < len(requests) or may_decline):
            return self._serve_steps(requests, ends)
        return self._serve_unasked(requests, ends)

    def _serve_unasked(self, requests: np.ndarray, ends: np.ndarray) -> Served:
        """The library's own hits, less those on a file that misses in the same step. Each such file is a fetch.

        A file that is evicted earlier in its own step is a miss here, though the step began with it.
        """
        request = self._library().Request()
        told = np.array([self._tell(request, file) for file in requests.tolist()], bool)
        steps = np.searchsorted(ends, np.arange(len(requests)), side="right")
        visits = steps * self.problem.n_files + requests
        missed, firsts = np.unique(visits[~told], return_index=True)
        fits = self._sizes[requests[~told][firsts]] <= self.problem.capacity
        loaded = np.bincount(steps[~told][firsts], fits, len(ends))
        fetches = np.zeros(len(requests))
        fetches[np.append(0, ends[:-1])] = np.append(self._pending_fetches, loaded[:-1])
        self._pending_fetches = loaded[-1]
        return Served(1.0 - np.isin(visits, missed), fetches, prefetches=np.zeros(len(requests)))

    def _tell(self, request: Any, file: int) -> bool:
        """Make a request, and say if it hit. The library is not told of a file larger than the cache."""
        request.obj_id = file + 1
        request.obj_size = size = self._sizes.item(file)
        return size <= self.problem.capacity and self._cache.get(request)

    def _serve_steps(self, requests: np.ndarray, ends: np.ndarray) -> Served:
        """Hits are looked up, which changes nothing, before the library is told a step's requests."""
        request = self._library().Request(obj_size=1)
        hits, fetches, prefetches = np.zeros((3, len(requests)))

        def holds(file: int) -> bool:
            request.obj_id = file + 1
            request.obj_size = self._sizes.item(file)
            return self._cache.find(request, False) is not None

        start = 0
        for end in ends.tolist():
            files = requests[start:end].tolist()
            missed = {file for file in files if not holds(file)}
            hits[start:end] = [file not in missed for file in files]
            fetches[start] = self._pending_fetches
            for file in files:
                self._tell(request, file)
            self._pending_fetches = float(sum(map(holds, missed)))
            start = end
        return Served(hits, fetches, prefetches)


def _write_for_library(requests: np.ndarray, path: Path) -> None:
    """The requests as `serve` would make them: no clock, and no word of the next access."""
    from cache_gym.traces.io.readers.oracle_general import RECORD

    with path.open("wb") as file:
        for start in range(0, len(requests), _LONGEST_RUN):
            keys = requests[start : start + _LONGEST_RUN]
            records = np.zeros(len(keys), RECORD)
            records["key"] = keys + 1
            records["size"] = 1
            records["next_access"] = -1
            file.write(records.tobytes())


__getattr__ = names_from(__name__)
