"""Which requests and capacities an episode has, on the shortlists of a network."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from cache_gym.envs.shared.mixed_episodes import MixedEpisodes
from cache_gym.errors import CacheGymError
from cache_gym.network.assembly import Network, assemble
from cache_gym.network.pairs import as_pairs
from cache_gym.network.problem import listed_capacities, resolve_capacities
from cache_gym.network.specs import TopologySource, plan_topology
from cache_gym.network.topology import Topology
from cache_gym.network.traffic import Traffic, TrafficSource, is_one_trace
from cache_gym.traces.suite.cases import Case
from cache_gym.traces.trace import Trace


class NetworkEpisode(NamedTuple):
    """What one episode plays: each request's file and user, `width` to a slot."""

    requests: np.ndarray
    users: np.ndarray
    width: int
    n_files: int
    topology: Topology
    capacities: tuple[int, ...]
    seed: int
    sizes: None = None


class Networks:
    """As an entry of `traces`: a function from a seed to a `Network`, of no more caches than the environment's."""

    def __init__(self, network_of: Any) -> None:
        self.network_of = network_of


class _Log:
    """One entry of `traces`, and the capacity that comes with it, if one does."""

    def __init__(self, entry: Any, split: str | None, reader: Mapping[str, Any]) -> None:
        self.capacity = None
        if split is not None and _has_capacity(entry):
            *_, entry, self.capacity = entry
        self.source = TrafficSource(entry, split, reader)
        self._traffic: Traffic | None = None

    def traffic(self, n_users: int, seed: int) -> Traffic:
        if self._traffic is None or self.source.varies:
            self._traffic = self.source.draw(n_users, seed)
        return self._traffic


def _has_capacity(entry: Any) -> bool:
    is_pair = isinstance(entry, tuple) and len(entry) == 2 and isinstance(entry[0], Trace)
    return isinstance(entry, Case) or (is_pair and not isinstance(entry[1], Trace))


class NetworkEpisodes(MixedEpisodes):
    """Draws a log, capacities and a window for each episode. The arguments are those of `NetworkShortlistEnv`."""

    def __init__(
        self,
        traces: Any,
        topology: TopologySource,
        capacity: Any,
        split: str | None,
        episode_length: int | None,
        reader: Mapping[str, Any],
    ) -> None:
        is_one = (
            split is None
            or traces is None
            or callable(traces)
            or _has_capacity(traces)
            or is_one_trace(traces)
        )
        entries = [traces] if is_one else list(traces)
        if not entries or (np.iterable(capacity) and not list(capacity)):
            raise CacheGymError("A list of traces or of capacities is empty. Give at least one.")
        self._sources = [
            entry if isinstance(entry, Networks) else _Log(entry, split, reader) for entry in entries
        ]
        super().__init__(episode_length)
        logs = [entry for entry in self._sources if isinstance(entry, _Log)] or [_Log(None, split, {})]
        self._capacities = _choices(capacity, topology, logs[0].source)
        _, self.topology, _, self._prefix = assemble(logs[0].source, topology, self._capacities[0])
        if self._prefix and (len(entries) > 1 or logs[0].source.varies):
            raise CacheGymError(
                "A matched topology fits one traffic. Give one log, and no generator without seed=."
            )
        for log in logs:
            for choice in self._capacities:
                slots = len(self._network_of(log, choice, 0).traffic.requests) - self._prefix
        if is_one and (self._length or 0) > slots:
            raise CacheGymError(
                f"episode_length {self._length} is longer than the traffic, which has {slots} slots."
            )

    def _network_of(self, entry: _Log | Networks, capacity: Any, seed: int) -> Network:
        if isinstance(entry, Networks):
            return entry.network_of(seed)
        traffic = entry.traffic(self.topology.n_users, seed)
        wanted = entry.capacity if capacity is None else capacity
        capacities = resolve_capacities(wanted, self.topology.n_caches, traffic.n_files)
        return Network(traffic, self.topology, capacities, self._prefix)

    def draw(
        self, rng: np.random.Generator, seed: int | None, options: dict[str, Any] | None
    ) -> NetworkEpisode:
        """An episode, whose own seed is `seed`, or else one from `rng`."""
        entry, capacity, seed = self._choose(rng, seed)
        traffic, topology, capacities, prefix = self._network_of(entry, capacity, seed)
        if topology.n_caches > self.topology.n_caches:
            raise CacheGymError(
                f"An episode has {topology.n_caches} caches, and there is room for {self.topology.n_caches}."
            )
        requests = traffic.requests[prefix:]
        pairs = as_pairs(requests[self._window(rng, len(requests), options)])
        return NetworkEpisode(
            pairs.files, pairs.users, pairs.width, traffic.n_files, topology, capacities, seed
        )


def _choices(capacity: Any, topology: TopologySource, source: TrafficSource) -> list[Any]:
    """The capacities that episodes draw from. A plain list with an entry for each cache is one choice."""
    if isinstance(capacity, str) or not np.iterable(capacity):
        return [capacity]
    is_plain = not any(map(listed_capacities, capacity))
    if is_plain and len(list(capacity)) == plan_topology(topology, source.count_users(0)).n_caches:
        return [list(capacity)]
    return list(capacity)
