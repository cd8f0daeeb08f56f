"""One step of the caching game, for any number of copies, caches and users, in one compiled call."""

from collections.abc import Sequence

import numpy as np

from cache_gym.core.actions import install, is_valid
from cache_gym.core.best_static import count_request
from cache_gym.core.compiled import kernel
from cache_gym.problem.actions import MODES, refuse_values

# The columns of `Mechanics.totals`. BEST sums each cache's best static hits on its own users' requests.
HITS, FETCHES, BEST, REWARD, CLIPPED, BEFORE, SERVED, STEPS, OFFSET, PAUSED = range(10)


class Mechanics:
    """The state of `copies` independent games, each `horizon` slots long.

    In a slot every user makes one request. `Cache-v0` is the case of one user and one cache.

    :param topology: for each user, the caches that it reaches.
    :param periods: the slots in each step, repeating.
    :param inelastic: whether a request earns at most 1, however many caches hold its file.
    """

    def __init__(
        self,
        n_files: int,
        horizon: int,
        capacities: Sequence[int],
        mode: str,
        periods: np.ndarray,
        switch_cost: float,
        topology: Sequence[Sequence[int]] = ((0,),),
        inelastic: bool = False,
        copies: int = 1,
    ) -> None:
        n_users, n_caches = len(topology), len(capacities)
        links = np.array([(user, j) for user, caches in enumerate(topology) for j in caches], np.int64)
        self.horizon, self.mode = horizon, MODES.index(mode)
        self.totals = np.zeros((copies, 10))
        self.counts = np.zeros((copies, n_users, n_files))
        self.held = np.zeros((copies, n_caches, n_files))
        # Copy i is served the rows from its OFFSET on.
        self.requests = np.zeros((0, n_users), np.int32)
        self._links = links.reshape(-1, 2)
        self._cache_counts = np.zeros((copies, n_caches, n_files), np.uint32)
        most_users = int(np.bincount(self._links[:, 1], minlength=1).max())
        self._above = np.zeros((copies, n_caches, horizon * most_users + 1), np.int32)
        self._rules = (
            np.array(capacities, np.int64),
            periods,
            np.empty(n_files),
            self.mode,
            horizon,
            float(switch_cost),
            inelastic,
        )

    def restart(self, copy: int = 0, offset: int = 0) -> None:
        """Start a copy afresh, at row `offset` of `requests`."""
        self._above[copy, :, : int(self._cache_counts[copy].max()) + 1] = 0
        self._cache_counts[copy] = self.counts[copy] = self.held[copy] = self.totals[copy] = 0
        self.totals[copy, OFFSET] = offset

    def step(self, actions: np.ndarray) -> None:
        """Install `actions`, shaped like `held`, then serve a step in every copy that is not PAUSED.

        An invalid action raises, and changes nothing.
        """
        if not _step(
            actions,
            self.totals,
            self.counts,
            self.held,
            self.requests,
            self._links,
            self._cache_counts,
            self._above,
            *self._rules,
        ):
            refuse_values(actions[self.totals[:, PAUSED] == 0], self.mode)


@kernel
def _step(
    actions: np.ndarray,
    all_totals: np.ndarray,
    counts: np.ndarray,
    held: np.ndarray,
    requests: np.ndarray,
    links: np.ndarray,
    cache_counts: np.ndarray,
    above: np.ndarray,
    capacities: np.ndarray,
    periods: np.ndarray,
    scratch: np.ndarray,
    mode: int,
    horizon: int,
    switch_cost: float,
    inelastic: bool,
) -> bool:
    for copy in range(len(actions)):
        for cache in range(len(capacities)):
            if not all_totals[copy, PAUSED] and not is_valid(actions[copy, cache], mode):
                return False
    for copy in range(len(actions)):
        totals = all_totals[copy]
        if totals[PAUSED]:
            continue
        fetches, hits, clipped = 0.0, 0.0, False
        for cache in range(len(capacities)):
            fetched, cut = install(actions[copy, cache], mode, held[copy, cache], capacities[cache], scratch)
            fetches += fetched if totals[STEPS] else 0.0
            clipped |= cut
        start, offset = int(totals[SERVED]), int(totals[OFFSET])
        end = min(horizon, start + periods[int(totals[STEPS]) % len(periods)])
        for slot in range(offset + start, offset + end):
            link = 0
            for user in range(requests.shape[1]):
                file, share = requests[slot, user], 0.0
                counts[copy, user, file] += 1
                while link < len(links) and links[link, 0] == user:
                    cache = links[link, 1]
                    share += held[copy, cache, file]
                    totals[BEST] += count_request(
                        cache_counts[copy, cache], above[copy, cache], capacities[cache], file
                    )
                    link += 1
                hits += min(share, 1.0) if inelastic else share
        totals[HITS] += hits
        totals[FETCHES] += fetches
        totals[REWARD], totals[CLIPPED] = hits - switch_cost * fetches, clipped
        totals[BEFORE], totals[SERVED] = start, end
        totals[STEPS] += 1
    return True
