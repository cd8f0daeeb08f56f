"""The eviction policies of libCacheSim (Yang et al.), which need the `libcachesim` extra."""

from typing import Any, NoReturn

import numpy as np

from cache_gym.errors import CacheGymError, import_extra, unknown
from cache_gym.evaluation.policy import BlockPolicy
from cache_gym.evaluation.problem import Problem

# Each algorithm's least capacity. Below it the library ends the process, or a part of the cache has no room.
# The library's randomised algorithms are left out: they cannot be seeded.
ALGORITHMS = {
    "ARC": 1,
    "Clock": 1,
    "Clock2QPlus": 20,
    "FIFO": 1,
    "GDSF": 1,
    "LFU": 1,
    "LIRS": 2,
    "LRU": 1,
    "LRUK": 1,
    "MQ": 1,
    "S3FIFO": 20,
    "SLRU": 4,
    "Sieve": 1,
    "TwoQ": 4,
    "WTinyLFU": 100,
}


class LibCacheSim(BlockPolicy):
    """One of libCacheSim's eviction algorithms, by name. For replays only.

    The library tells whether it holds a file but does not list its contents, so these policies cannot step an
    environment. A missed file counts as one fetch, if it is still held when its step ends.
    """

    def __init__(self, algorithm: str) -> None:
        names = {name.lower(): name for name in ALGORITHMS}
        plain = str(algorithm).lower().replace("-", "").replace("_", "")
        if plain not in names:
            raise unknown("libcachesim algorithm", algorithm, names)
        self.algorithm = names[plain]
        self._library()

    def _library(self) -> Any:
        return import_extra("libcachesim", "libcachesim", f"The policy {self.algorithm}")

    def _refuse(self, what: str) -> NoReturn:
        raise CacheGymError(
            f"{self.algorithm} comes from libcachesim, which does not show what is cached, so it cannot "
            f"{what}. Use it with replay, replay_network or compare."
        )

    def _start(self, problem: Problem, seed: int | None) -> None:
        if problem.capacity < ALGORITHMS[self.algorithm]:
            raise CacheGymError(
                f"libcachesim's {self.algorithm} needs a capacity of at least {ALGORITHMS[self.algorithm]}, "
                f"not {problem.capacity}."
            )
        buckets = max(16, problem.capacity.bit_length() + 2)
        self._cache = getattr(self._library(), self.algorithm)(problem.capacity, hashpower=buckets)
        self._unpaid = 0.0

    def _configuration(self) -> np.ndarray:
        self._refuse("act in an environment or as an expert")

    def serve(self, requests: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if len(ends) < len(requests) or self.algorithm == "GDSF":  # which may decline a missed file
            return self._serve_steps(requests, ends)
        request, get, found = self._library().Request(obj_size=1), self._cache.get, []
        for file in requests.tolist():
            request.obj_id = file + 1
            found.append(get(request))
        hits = np.array(found, np.float64)
        fetches, self._unpaid = np.append(self._unpaid, 1 - hits[:-1]), 1 - hits[-1]
        return hits, fetches

    def _serve_steps(self, requests: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Hits are looked up, which changes nothing, before the library is told a step's requests."""
        request, start = self._library().Request(obj_size=1), 0
        hits, fetches = np.empty(len(requests)), np.zeros(len(requests))

        def holds(file: int) -> bool:
            request.obj_id = file + 1
            return self._cache.find(request, False) is not None

        for end in ends.tolist():
            files = requests[start:end].tolist()
            missed = {file for file in files if not holds(file)}
            hits[start:end], fetches[start] = [file not in missed for file in files], self._unpaid
            for file in files:
                request.obj_id = file + 1
                self._cache.get(request)
            self._unpaid, start = float(sum(map(holds, missed))), end
        return hits, fetches


class ARC(LibCacheSim):
    """The adaptive replacement cache (Megiddo and Modha 2003), from libCacheSim. For replays only."""

    def __init__(self) -> None:
        super().__init__("ARC")


class Sieve(LibCacheSim):
    """SIEVE (Zhang et al. 2024), from libCacheSim. For replays only."""

    def __init__(self) -> None:
        super().__init__("Sieve")


class S3FIFO(LibCacheSim):
    """S3-FIFO (Yang et al. 2023), from libCacheSim. For replays only, at a capacity of 20 or more."""

    def __init__(self) -> None:
        super().__init__("S3FIFO")
