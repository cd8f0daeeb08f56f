"""The shortlists of a network's caches, which all choose at once.

The environment and the replay of a trained model both use it, so they see the same rows.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from cache_gym.core.eviction.candidates import note_request
from cache_gym.core.features.audience import HELD, LISTED, Audience, home_share, note_speaker, sole_share
from cache_gym.core.features.followers import MISS, PLAIN_HIT, PREFETCH_HIT, namer_of, note_served
from cache_gym.core.features.shortlist import (
    SHORTLIST_FEATURES,
    Shortlist,
    clear_list,
    draw_list,
    install_chosen,
    is_full,
    list_uncached,
    load_into,
    look_up,
)
from cache_gym.core.jit.compiled import Index, accessor, inlined, kernel, subroutine
from cache_gym.core.jit.state_list import StateList, state_at
from cache_gym.core.structures.links import Links, linked
from cache_gym.core.structures.slots import SlotLog

NETWORK_FEATURES = (*SHORTLIST_FEATURES, "sole_share", "home_share")
SOLE_SHARE, HOME_SHARE = range(len(SHORTLIST_FEATURES), len(NETWORK_FEATURES))
HITS, FETCHES, PREFETCHES = range(3)

_STATUS = np.dtype(
    [
        (name, "i8")
        for name in ("steps", "touched", "waiting", "written", "coupled", "hits", "fetches", "prefetches")
    ]
)


class NetworkShortlist(NamedTuple):
    """Each cache's `Shortlist`. They share what is known of the files, which comes from all requests.

    :param labels: each file's number in the trace.
    :param status: the totals so far. `coupled` says that a request earns at most 1.
    :param touched: first the caches that were asked in the last step, and of those first the ones that are `waiting`
        with an uncached file on their list. Only those have a list.
    :param earned: for each cache, its `HITS`, `FETCHES` and `PREFETCHES` since they were last taken from here.
    """

    lists: StateList[Shortlist]
    audience: Audience
    links: Links
    labels: np.ndarray
    first_slots: np.ndarray
    status: np.ndarray
    touched: np.ndarray
    earned: np.ndarray

    @classmethod
    def empty(
        cls,
        labels: np.ndarray,
        topology: Any,
        capacities: Sequence[int],
        coupled: bool,
        seed: int | None,
        **listing: Any,
    ) -> "NetworkShortlist":
        """Before the first request.

        :param listing: the `rows`, `periods`, `prices` and `horizon` of a `Shortlist`, counted in requests.
        """
        scale = topology.scale(capacities)
        lists: StateList[Shortlist] = StateList(len(capacities))
        lists[0] = Shortlist.empty(len(labels), capacities[0], seed=seed, scale=scale, **listing)
        for cache in range(1, len(capacities)):
            lists[cache] = lists[0].sibling(capacities[cache], seed, cache)
        status = np.zeros(1, _STATUS)
        status["coupled"] = coupled
        return cls(
            lists=lists,
            audience=Audience.empty(len(labels), topology, len(capacities), scale),
            links=topology.links,
            labels=np.array(labels, np.uint32),
            first_slots=np.append(0, np.cumsum(capacities)),
            status=status,
            touched=np.zeros(len(capacities), np.int64),
            earned=np.zeros((len(capacities), 3)),
        )


@accessor
def waiting(network: NetworkShortlist) -> np.ndarray:
    """The caches that have a list."""
    return network.touched[: network.status[0].waiting]


@inlined
def _any_holds(marks_and_caches: tuple[np.ndarray, np.ndarray], file: Index) -> bool:
    marks, caches = marks_and_caches
    is_held = False
    for cache in caches:
        is_held |= marks[file, cache] == HELD
    return is_held


_name_followers = namer_of(_any_holds)


@inlined
def _join_log(network: NetworkShortlist, cache: Index, log: SlotLog | None) -> None:
    """Make the writes that a cache has just logged part of the network's log, in which all slots stand in a row."""
    if log is not None:
        own = state_at(network.lists, cache).cache.status[0]
        for write in range(network.status[0].written, own.written):
            log.slots[write] += network.first_slots[cache]
        network.status[0].written = own.written


@inlined
def _to_write(network: NetworkShortlist, cache: Index) -> None:
    state_at(network.lists, cache).cache.status[0].written = network.status[0].written


@inlined
def _charge_loads(network: NetworkShortlist) -> None:
    """Those since the last step."""
    status = network.status[0]
    for cache in network.touched[: status.touched]:
        own = state_at(network.lists, cache).status[0]
        network.earned[cache, FETCHES] += own.fetches
        network.earned[cache, PREFETCHES] += own.prefetches
        status.fetches += own.fetches
        status.prefetches += own.prefetches
    status.touched = status.waiting = 0


@inlined
def _serve_request(network: NetworkShortlist, user: Index, file: Index) -> None:
    status = network.status[0]
    holders = 0
    was_kept = False
    for cache in linked(network.links, user):
        shortlist = state_at(network.lists, cache)
        if shortlist.status[0].steps != status.steps:
            shortlist.status[0].steps = status.steps
            clear_list(shortlist)
            network.touched[status.touched] = cache
            status.touched += 1
        outcome = look_up(shortlist, file)
        holders += outcome != MISS
        was_kept |= outcome == PLAIN_HIT
    status.hits += min(holders, 1) if status.coupled else holders
    for cache in linked(network.links, user):
        if network.audience.marks[file, cache] == HELD:
            network.earned[cache, HITS] += 1 / holders if status.coupled else 1
    shared = state_at(network.lists, 0)
    note_speaker(network.audience, user)
    note_request(shared.roster, file, file)
    note_served(shared.followers, file, PLAIN_HIT if was_kept else PREFETCH_HIT if holders else MISS)


@inlined
def _list_all_uncached(network: NetworkShortlist, users: np.ndarray, files: np.ndarray, period: int) -> None:
    """Each full cache lists what its users asked for. Those of the latest user add the followers that none holds."""
    status = network.status[0]
    marks = network.audience.marks
    followers = state_at(network.lists, 0).followers
    latest = linked(network.links, users[len(users) - 1])
    n_followers = _name_followers(followers, (marks, latest), period)
    for i in range(len(files) - 1, -1, -1):
        for cache in linked(network.links, users[i]):
            shortlist = state_at(network.lists, cache)
            if is_full(shortlist):
                list_uncached(shortlist, np.uint32(files[i]))
                shortlist.status[0].missed = shortlist.status[0].uncached
    for cache in latest:
        shortlist = state_at(network.lists, cache)
        for i in range(n_followers if is_full(shortlist) else 0):
            list_uncached(shortlist, followers.files[i])
    for position in range(status.touched):
        cache = network.touched[position]
        shortlist = state_at(network.lists, cache)
        for file in shortlist.files[: shortlist.status[0].uncached]:
            marks[file, cache] = LISTED
        if shortlist.status[0].uncached:
            network.touched[position] = network.touched[status.waiting]
            network.touched[status.waiting] = cache
            status.waiting += 1


@inlined
def next_requests(network: NetworkShortlist) -> int:
    """The requests in the next step, unless the trace ends first."""
    periods = state_at(network.lists, 0).periods
    return periods[network.status[0].steps % len(periods)]


@subroutine
def serve_network_step(
    network: NetworkShortlist, users: np.ndarray, files: np.ndarray, log: SlotLog | None
) -> None:
    """Serve one step, load what caches lack while they have room, and list the uncached files."""
    _charge_loads(network)
    network.status[0].steps += 1
    for i in range(len(files)):
        _serve_request(network, users[i], np.uint32(files[i]))
    for i in range(len(files)):
        for cache in linked(network.links, users[i]):
            shortlist = state_at(network.lists, cache)
            if shortlist.cache.slot_of[files[i]] < 0 and not is_full(shortlist):
                _to_write(network, cache)
                load_into(shortlist, np.uint32(files[i]), False, log)
                _join_log(network, cache, log)
                network.audience.marks[files[i], cache] = HELD
    _list_all_uncached(network, users, files, next_requests(network))


@subroutine
def draw_network_list(network: NetworkShortlist, cache: Index, out: np.ndarray) -> int:
    """`draw_list` for a waiting cache, with the two shares."""
    shortlist = state_at(network.lists, cache)
    audience = network.audience
    count = draw_list(shortlist, out)
    for row in range(count):
        file = shortlist.files[row]
        out[row, SOLE_SHARE] = out[row, HOME_SHARE] = sole_share(audience, cache, file)
        if row < shortlist.status[0].uncached:
            out[row, HOME_SHARE] = home_share(audience, cache, file, network.labels[file])
    return count


@subroutine
def install_all_chosen(network: NetworkShortlist, log: SlotLog | None) -> None:
    """Carry out what `choose_rows` chose for each waiting cache."""
    for cache in waiting(network):
        shortlist = state_at(network.lists, cache)
        _to_write(network, cache)
        install_chosen(shortlist, log)
        _join_log(network, cache, log)
        for row in range(shortlist.status[0].count):
            network.audience.marks[shortlist.files[row], cache] = HELD if shortlist.scratch[0, row] else 0


def network_player_of(decide: Callable[[Shortlist, Any, int], None]) -> Callable[..., SlotLog]:
    """`player_of` for a network. It plays as `(network, state, visits, ends)`, where `ends` count slots."""

    def play_steps(
        network: NetworkShortlist,
        state: Any,
        users: np.ndarray,
        files: np.ndarray,
        ends: np.ndarray,
        log: SlotLog,
    ) -> None:
        network.status[0].written = 0
        start = 0
        for step in range(len(ends)):
            serve_network_step(network, users[start : ends[step]], files[start : ends[step]], log)
            for cache in waiting(network):
                draw_network_list(network, cache, state.observation)
                decide(state_at(network.lists, cache), state, network.first_slots[cache])
            install_all_chosen(network, log)
            log.stops[step] = network.status[0].written
            start = ends[step]

    play_steps.__qualname__ = f"play_network_steps.{decide.__module__}"
    compiled = kernel(play_steps)

    def play(network: NetworkShortlist, state: Any, visits: Any, ends: np.ndarray) -> SlotLog:
        pairs = visits.pairs
        most_lists = min(len(visits.requests), len(ends) * len(network.lists))
        writes = len(visits.requests) + most_lists * len(state.observation)
        log = SlotLog.blank(writes, np.empty(len(ends), np.int64))
        compiled(network, state, pairs.users, pairs.files, ends * pairs.width, log)
        return log

    return play
