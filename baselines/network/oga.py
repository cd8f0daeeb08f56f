"""Online gradient ascent on a network."""

from collections.abc import Iterator

import numpy as np

from baselines.network.base import JointServer
from baselines.support.dense import warn_of_rounding
from cache_gym import checks
from cache_gym.core.jit.compiled import kernel
from cache_gym.core.projection.dense import madow
from cache_gym.core.projection.lazy import Shares, ascend, checked_rate, share_of
from cache_gym.core.structures.links import Links, linked
from cache_gym.core.structures.served import Served, pending_loads
from cache_gym.network.pairs import Visits
from cache_gym.network.problem import NetworkProblem
from cache_gym.policy.capabilities import Capabilities
from cache_gym.policy.network import cache_seed
from cache_gym.policy.protocols import NetworkServer
from cache_gym.problem import bounds

# Shares that make up a whole file can sum to a hair less.
_WHOLE = 1 - 1e-9


class NetworkOGA(JointServer):
    """Each cache takes y ← Π(y + η·g), with g a supergradient of the reward (Paschos et al. 2019).

    Elastic: g counts the requests of the cache's users. Inelastic: only those for which the user's caches hold
    less than the whole file. It is `oga` on a network.

    Guarantee: regret ≤ kJ√(2CrT) for both rewards. Rounding to whole files keeps that for the elastic only.
    Cost: O(log N) amortised for each request and cache; O(N) a cache and step as whole files.

    :param eta: η. By default √(2C/(rT))/k, for each cache's own C and k.
    :param whole_files: round by Madow sampling even where parts of files are allowed.
    """

    capabilities = Capabilities(network=True, fractional=True, silent_users=True)

    def __init__(self, eta: float | None = None, whole_files: bool = False) -> None:
        self.eta = checked_rate(eta)
        self.whole_files = checks.flag("whole_files", whole_files)
        self.capabilities = Capabilities(network=True, fractional=not self.whole_files, silent_users=True)

    def _start(self, problem: NetworkProblem, seed: int | None) -> None:
        topology = problem.topology
        self._own = {cache: problem.of_cache(cache) for cache in np.flatnonzero(topology.degrees).tolist()}
        self._rates = np.zeros(topology.n_caches)
        for cache, own in self._own.items():
            self._rates[cache] = self.eta or bounds.oga_rate(own.capacity, own.horizon, own.batch)
        each = [Shares.uniform(problem.n_files, capacity) for capacity in problem.capacities]
        self._stacked = Shares(*map(np.stack, zip(*each, strict=True)))
        self._pending = pending_loads(first_fill=sum(problem.capacities))
        self._draws = []
        if self.whole_files or problem.whole_files:
            warn_of_rounding(self)
            self._draws = [np.random.default_rng(cache_seed(seed, j)).random() for j in range(len(each))]

    def _configuration(self) -> np.ndarray:
        held = np.stack(list(self.configurations()))
        for row, capacity, draw in zip(held, self.problem.capacities, self._draws, strict=False):
            madow(row, capacity, draw, row)
        return held

    def serve(self, visits: Visits, ends: np.ndarray) -> Served:
        pairs = visits.pairs
        found = np.zeros(len(visits.requests))
        fetches, prefetches = np.zeros((2, len(pairs)))
        # Only a requested file's share ever rises, so the first fill is the only prefetch.
        prefetches[0] = self._pending["prefetches"][0]
        fetched = _ascend_together(
            stacked=self._stacked,
            links=self.problem.topology.links,
            rates=self._rates,
            enough=_WHOLE if self.problem.coupled else np.inf,
            fetched=self._pending["fetches"][0],
            users=pairs.users,
            requests=pairs.files,
            width=pairs.width,
            ends=ends,
            cursors=visits.firsts.copy(),
            settled=visits.firsts.copy(),
            gradient=np.empty(len(found), np.int32),
            found=found,
            fetches=fetches,
        )
        self._pending[0] = (fetched, 0.0)
        return Served(found, fetches, prefetches)

    def server(self, action: str | None) -> NetworkServer | None:
        """Itself, unless shares are rounded."""
        return None if self._draws else self

    def configurations(self) -> Iterator[np.ndarray]:
        return (Shares(*arrays).dense() for arrays in zip(*self._stacked, strict=True))

    def regret_bound(self, slots: np.ndarray) -> np.ndarray | None:
        """The guarantee after each number of slots: the sum of the caches' own."""
        if self.problem.arrivals or (self._draws and (self.problem.coupled or self.problem.switch_cost)):
            return None
        each = [
            bounds.oga_bound(
                own.capacity, slots * own.users, own.longest_step, own.switch_cost, self._rates[j]
            )
            for j, own in self._own.items()
        ]
        return np.sum(each, axis=0)


@kernel
def _ascend_together(
    stacked: Shares,
    links: Links,
    rates: np.ndarray,
    enough: float,
    fetched: float,
    users: np.ndarray,
    requests: np.ndarray,
    width: int,
    ends: np.ndarray,
    cursors: np.ndarray,
    settled: np.ndarray,
    gradient: np.ndarray,
    found: np.ndarray,
    fetches: np.ndarray,
) -> float:
    """All caches serve a step before any moves, so that each sees the same supergradient.

    A cache's visits in this step run from `settled` to `cursors`. Each has its file in `gradient`, or −1.
    """
    state, files, heap, raised = stacked
    start = 0
    for end in ends:
        fetches[start] = fetched
        fetched = 0.0
        for i in range(start * width, end * width):
            together = 0.0
            for cache in linked(links, users[i]):
                own = Shares(state[cache], files[cache], heap[cache], raised[cache])
                found[cursors[cache]] = share_of(own, requests[i])
                together += found[cursors[cache]]
            for cache in linked(links, users[i]):
                gradient[cursors[cache]] = requests[i] if together < enough else -1
                cursors[cache] += 1
        for i in range(start * width, end * width):
            for cache in linked(links, users[i]):
                first = stop = settled[cache]
                for visit in range(first, cursors[cache]):
                    gradient[stop] = gradient[visit]
                    stop += gradient[visit] >= 0
                settled[cache] = cursors[cache]
                if stop > first:
                    own = Shares(state[cache], files[cache], heap[cache], raised[cache])
                    fetched += ascend(own, gradient[first:stop], rates[cache])
        start = end
    return fetched
