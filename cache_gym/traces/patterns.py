"""Generators of what storage, database and web traffic has beside popularity: loops, scans, bursts and runs."""

import numpy as np
from numpy.random import Generator

from cache_gym import checks
from cache_gym.errors import CacheGymError
from cache_gym.traces.ranks import Ranks, independent, zipf_weights


def in_turns(rng: Generator, shares: np.ndarray, turn: float, length: int) -> np.ndarray:
    """Which of several streams makes each request, in turns of `turn` requests on average."""
    changes = np.cumsum(rng.random(length) < 1 / turn)
    return rng.choice(len(shares), changes[-1] + 1, p=shares / shares.sum())[changes]


def loops(
    rng: Generator,
    /,
    n_files: int = 1000,
    groups: int = 3,
    turn: float = 20,
    skip: float = 0.0,
    length: int = 20_000,
) -> Ranks:
    """Loops over `groups` sets of files, each with its own period, in turns; a share `skip` is passed over."""
    if groups > n_files:
        raise CacheGymError(f"loops cannot make {groups} groups of {n_files} files.")
    starts = np.append(0, np.sort(rng.choice(np.arange(1, n_files), groups - 1, replace=False)))
    sizes = np.diff(starts, append=n_files)
    streams = in_turns(
        rng, rng.dirichlet(np.full(groups, 3.0)), checks.number("turn", turn, minimum=1), length
    )
    steps = rng.geometric(1 - checks.number("skip", skip, maximum=0.99), length)
    requests = np.empty(length, np.int64)
    for group in range(groups):
        own = streams == group
        requests[own] = starts[group] + (np.cumsum(steps[own]) - 1) % sizes[group]
    return Ranks(requests, n_files)


def scans(
    rng: Generator,
    /,
    n_files: int = 10_000,
    hot: int | None = None,
    alpha: float = 0.9,
    turn: float = 500,
    length: int = 20_000,
) -> Ranks:
    """Zipf over `hot` files, by default a tenth, interrupted by a scan that goes through all the others."""
    hot = hot or max(1, n_files // 10)
    if hot >= n_files:
        raise CacheGymError(f"scans needs more files than its {hot} hot ones, not {n_files}.")
    scanning = in_turns(rng, np.ones(2), checks.number("turn", turn, minimum=1), length) == 1
    popular = independent(rng, zipf_weights(hot, alpha), length).requests
    return Ranks(np.where(scanning, hot + (np.cumsum(scanning) - 1) % (n_files - hot), popular), n_files)


def with_bursts(
    rng: Generator, requests: np.ndarray, repeats: np.ndarray, lag: float, spread: float = 1.0
) -> np.ndarray:
    """Each request, and its `repeats` at log-normal gaps of about `lag` requests. The length stays the same."""
    sources = np.repeat(np.arange(len(requests)), repeats + 1)
    firsts = np.cumsum(repeats + 1) - repeats - 1
    delays = np.cumsum(rng.lognormal(np.log(lag), spread, len(sources)))
    times = firsts[sources] + delays - delays[firsts][sources]
    return requests[sources[np.argsort(times, kind="stable")[: len(requests)]]]


def bursts(
    rng: Generator,
    /,
    n_files: int = 5000,
    alpha: float = 0.7,
    repeats: float = 2,
    lag: float = 10,
    length: int = 20_000,
) -> Ranks:
    """Zipf; each request is repeated about `repeats` times, some `lag` requests apart."""
    counts = rng.geometric(1 / (1 + checks.number("repeats", repeats, maximum=100)), length) - 1
    popular = independent(rng, zipf_weights(n_files, alpha), length).requests
    return Ranks(with_bursts(rng, popular, counts, checks.positive("lag", lag)), n_files)


def as_runs(rng: Generator, objects: np.ndarray, sizes: np.ndarray, whole: float, length: int) -> np.ndarray:
    """The first `length` blocks when each of `objects` is read from its start; to its end with chance `whole`."""
    own = sizes[objects]
    read = np.where(
        rng.random(len(objects)) < whole, own, np.ceil(own * (1 - rng.random(len(objects))))
    ).astype(np.int64)
    ends = np.cumsum(read)
    positions = np.arange(min(length, ends[-1]))
    readers = ends.searchsorted(positions, side="right")
    return (np.cumsum(sizes) - sizes)[objects[readers]] + positions - (ends - read)[readers]


def runs(
    rng: Generator,
    /,
    n_files: int = 10_000,
    groups: int | None = None,
    alpha: float = 0.8,
    whole: float = 0.7,
    length: int = 20_000,
) -> Ranks:
    """Zipf over `groups` objects, by default of 20 files, each read in order: all with chance `whole`, or part."""
    groups = groups or max(1, n_files // 20)
    if groups > n_files:
        raise CacheGymError(f"runs cannot make {groups} groups of {n_files} files.")
    sizes = 1 + rng.multinomial(n_files - groups, rng.dirichlet(np.ones(groups)))
    objects = independent(rng, zipf_weights(groups, alpha), length).requests
    return Ranks(as_runs(rng, objects, sizes, checks.number("whole", whole, maximum=1), length), n_files)
