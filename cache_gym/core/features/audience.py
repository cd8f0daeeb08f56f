"""Who would be served by one cache's copy of a file, as a share of a network's recent requests.

`learned-network` and the shortlist of `BipartiteCache-v0` both see this. Saved models depend on the definitions.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cache_gym.core.jit.compiled import Index, inlined
from cache_gym.core.structures.links import Links, linked, rank_for

HALF_LIFE = 64  # of a request's weight, in the capacities that a user reaches
LEAST_HALF_LIFE = 1024  # requests
HELD, LISTED = 1, 2
_LARGEST_WEIGHT = 1e100


class Audience(NamedTuple):
    """Users who reach the same caches are one group.

    :param activity: each group's requests, each weighted by `clock.weight` at its time, which keeps growing.
    :param marks: for each file and cache: `HELD`; `LISTED`, if it is uncached and on that cache's shortlist; or 0.
        The last row is that of a file which no cache holds.
    """

    group_of: np.ndarray
    caches_of: Links
    groups_of: Links
    activity: np.ndarray
    clock: np.ndarray
    marks: np.ndarray

    @classmethod
    def empty(cls, n_files: int, links: Sequence[Sequence[int]], n_caches: int, scale: int) -> "Audience":
        """Before the first request. `links` has each user's caches, and `scale` the files that a user reaches."""
        numbers: dict[tuple[int, ...], int] = {}
        group_of = np.array([numbers.setdefault(tuple(caches), len(numbers)) for caches in links])
        edges = np.array([(group, cache) for caches, group in numbers.items() for cache in caches])
        clock = np.zeros(1, [(name, "f8") for name in ("weight", "half_life", "growth", "total")])
        clock["weight"] = 1
        clock["half_life"] = max(HALF_LIFE * scale, LEAST_HALF_LIFE)
        clock["growth"] = 2 ** (1 / clock["half_life"])
        return cls(
            group_of=group_of,
            caches_of=Links.of(edges, len(numbers)),
            groups_of=Links.of(edges[np.argsort(edges[:, 1], kind="stable"), ::-1], n_caches),
            activity=np.zeros(len(numbers)),
            clock=clock,
            marks=np.zeros((n_files + 1, n_caches), np.uint8),
        )


@inlined
def note_speaker(audience: Audience, user: Index) -> None:
    """Count a user's request."""
    clock = audience.clock[0]
    clock.weight *= clock.growth
    audience.activity[audience.group_of[user]] += clock.weight
    clock.total += clock.weight
    if clock.weight > _LARGEST_WEIGHT:
        for group in range(len(audience.activity)):
            audience.activity[group] /= clock.weight
        clock.total /= clock.weight
        clock.weight = 1


@inlined
def _marks_of_others(audience: Audience, group: Index, cache: Index, file: Index) -> int:
    marks = 0
    for other in linked(audience.caches_of, group):
        marks |= audience.marks[np.uint32(file), np.uint32(other)] * (other != cache)
    return marks


@inlined
def sole_share(audience: Audience, cache: Index, file: Index) -> float:
    """The share that comes from users who reach this cache, and no other that holds the file."""
    weight = 0.0
    for group in linked(audience.groups_of, cache):
        weight += audience.activity[np.uint32(group)] * (
            not _marks_of_others(audience, group, cache, file) & HELD
        )
    return weight / audience.clock[0].total


@inlined
def is_home(audience: Audience, group: Index, cache: Index, file: Index, label: Index) -> bool:
    """Whether a group reaches this cache, and no other that holds the file or has a better claim to load it.

    :param label: the file's number in the trace, by which caches rank for it.
    """
    reaches = False
    is_held = audience.marks[file, cache] == HELD
    for other in linked(audience.caches_of, group):
        mark = audience.marks[file, other]
        if other == cache:
            reaches = True
        elif mark == HELD or (
            mark == LISTED and not is_held and rank_for(label, other) > rank_for(label, cache)
        ):
            return False
    return reaches


@inlined
def home_share(audience: Audience, cache: Index, file: Index, label: Index) -> float:
    """The share that comes from the groups of which this cache `is_home`."""
    weight = 0.0
    for group in linked(audience.groups_of, cache):
        weight += audience.activity[group] * is_home(audience, group, cache, file, label)
    return weight / audience.clock[0].total
