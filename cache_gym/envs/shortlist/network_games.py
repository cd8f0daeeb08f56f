"""The state and the step of `BipartiteCache-v0` with a shortlist, for any number of copies, in one compiled call."""

from typing import Any, NamedTuple

import numpy as np

from cache_gym.core.features.audience import is_home
from cache_gym.core.features.network_shortlist import (
    NETWORK_FEATURES,
    NetworkShortlist,
    draw_network_list,
    install_all_chosen,
    next_requests,
    serve_network_step,
    waiting,
)
from cache_gym.core.features.shortlist import choose_rows, price_of
from cache_gym.core.jit.compiled import Index, inlined, kernel
from cache_gym.core.jit.intrinsics import look_ahead
from cache_gym.core.jit.state_list import StateList, state_at
from cache_gym.core.projection.actions import is_valid
from cache_gym.core.structures.links import linked
from cache_gym.core.structures.next_use import next_uses
from cache_gym.envs.shared.games import Games, clear_rows
from cache_gym.envs.shortlist.games import EARNED, TALLY, Rules, choose_and_judge
from cache_gym.problem.actions import refuse_values
from cache_gym.problem.costs import load_prices, reward_of


class _Game(NamedTuple):
    """One copy.

    :param scale: one number, which takes C's place in a row's worth.
    :param scores: room for K numbers.
    :param chosen: the rows that the last action chose, for each of the `decided` lists.
    """

    network: NetworkShortlist
    users: np.ndarray
    requests: np.ndarray
    next_use: np.ndarray
    scale: np.ndarray
    scores: np.ndarray
    chosen: np.ndarray
    decided: np.ndarray


class NetworkGames(Games):
    """`copies` games, each on a network of at most `n_caches`. A tally's `count` is that of the caches with a list.

    After a step, `rewards_by_cache` divides each copy's reward among its caches.
    """

    def __init__(self, copies: int, rules: Rules, n_caches: int, inelastic: bool) -> None:
        super().__init__(copies, (n_caches, rules.rows, len(NETWORK_FEATURES)), TALLY)
        self.rules = rules
        self._inelastic = inelastic
        self._earned = np.zeros((copies, n_caches, len(EARNED)))
        self._hindsight_rewards: np.ndarray | None = None

    def _begin(self, copy: int, episode: Any) -> None:
        rules, numbers = self.rules, self._numbers[copy]
        network = NetworkShortlist.empty(
            np.arange(episode.n_files) if numbers is None else numbers,
            episode.topology,
            episode.capacities,
            self._inelastic,
            episode.seed,
            rows=rules.rows,
            periods=rules.periods * episode.width,
            prices=load_prices(rules),
            horizon=len(episode.requests),
        )
        self.states[copy] = _Game(
            network=network,
            users=np.array(episode.users, np.int32),
            requests=episode.requests,
            next_use=next_uses(episode.requests),
            scale=np.array([episode.topology.scale(episode.capacities)]),
            scores=np.zeros(rules.rows),
            chosen=np.zeros((len(episode.capacities), rules.rows)),
            decided=np.zeros(1, np.int64),
        )
        self.observations[copy] = 0
        resting = np.arange(len(self.states)) != copy
        self._play(np.zeros(self.observations.shape[:-1]), resting, hindsight=False)

    def _play(
        self, actions: np.ndarray, resting: np.ndarray, hindsight: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Returns the totals that each copy has earned, and each cache's hindsight reward."""
        totals = np.zeros((len(EARNED), len(actions)))
        judged = np.zeros(actions.shape[:2])
        mode = self.rules.mode
        if not _step(
            self.states,
            self.tally,
            self.observations,
            actions,
            mode,
            resting,
            totals,
            self._earned,
            hindsight,
            judged,
        ):
            refuse_values(actions[~resting], mode, unit="row")
        return totals, judged

    def step(self, actions: np.ndarray, resting: np.ndarray, hindsight: bool) -> np.ndarray:
        totals, judged = self._play(actions, resting, hindsight)
        self._hindsight_rewards = judged if hindsight else None
        return (
            judged.sum(axis=1) if hindsight else reward_of(self.rules, dict(zip(EARNED, totals, strict=True)))
        )

    @property
    def rewards_by_cache(self) -> np.ndarray:
        """Shape (copies, caches)."""
        if self._hindsight_rewards is not None:
            return self._hindsight_rewards
        return reward_of(self.rules, dict(zip(EARNED, np.moveaxis(self._earned, -1, 0), strict=True)))

    def hindsight_scores(self) -> np.ndarray:
        """For each copy, cache and row, its worth less its price; and 0 if it is unused."""
        return self._for_each_row(_write_all_scores)

    def chosen_rows(self, copy: int) -> np.ndarray:
        """For each list of the last decision: 1 for each row in use that was chosen."""
        return self.states[copy].chosen[: self.states[copy].decided[0]].copy()

    def listed_files(self, copy: int) -> np.ndarray:
        """The file number of every cache's every row, or −1 for an unused one."""
        files = np.full(self.observations.shape[1:-1], -1)
        if count := self.tally["count"][copy]:
            network = self.states[copy].network
            for cache in network.touched[:count]:
                shortlist = network.lists[cache]
                listed = shortlist.files[: shortlist.status["count"][0]]
                files[cache, : len(listed)] = self._as_in_trace(copy, listed)
        return files

    def candidate_files(self, copy: int) -> np.ndarray:
        return self.listed_files(copy)


@inlined
def _wait(game: _Game, cache: Index, file: Index, now: int) -> float:
    """The requests from `now` until a user for whom the copy would count needs the file, or infinity for never."""
    network, audience = game.network, game.network.audience
    coupled = network.status[0].coupled
    # Under the elastic reward a copy counts for all the cache's users, as would that of a file which no cache holds.
    marked = file if coupled else np.uint32(len(network.labels))
    label = network.labels[file]
    has_users = False
    for group in linked(audience.groups_of, cache):
        has_users |= is_home(audience, group, cache, marked, label)
    time = game.next_use[state_at(network.lists, 0).roster.times[file]]
    while has_users and time < len(game.requests):
        if is_home(audience, audience.group_of[game.users[time]], cache, marked, label):
            return time - now
        time = game.next_use[time]
    return np.inf


@inlined
def _write_scores(game: _Game, cache: Index, served: int, scores: np.ndarray) -> None:
    shortlist = state_at(game.network.lists, cache)
    for row in range(shortlist.status[0].count):
        wait = _wait(game, cache, shortlist.files[row], served - 1)
        scores[row] = game.scale[0] / (game.scale[0] + wait) - price_of(shortlist, row)


@kernel
def _write_all_scores(games: StateList, tallies: np.ndarray, scores: np.ndarray) -> None:
    for copy in range(len(scores)):
        if tallies[copy].count:
            game = state_at(games, copy)
            for cache in waiting(game.network):
                _write_scores(game, cache, tallies[copy].served, scores[copy, cache])


@inlined
def _run_to_decision(game: _Game, tally: Any, observation: np.ndarray) -> None:
    """Serve steps until some list has an uncached file or the episode ends, and write the observation."""
    network = game.network
    status = network.status[0]
    for cache in waiting(network):
        clear_rows(observation[cache], 0)
    tally.count = 0
    while tally.served < tally.length and not tally.count:
        look_ahead(state_at(network.lists, 0).roster.past.files, game.requests, tally.served)
        look_ahead(state_at(network.lists, 0).followers.trails, game.requests, tally.served)
        end = min(tally.length, tally.served + next_requests(network))
        serve_network_step(network, game.users[tally.served : end], game.requests[tally.served : end], None)
        tally.served = end
        tally.count = status.waiting
    for cache in waiting(network):
        draw_network_list(network, cache, observation[cache])
    tally.hits = status.hits
    tally.fetches = status.fetches
    tally.prefetches = status.prefetches
    tally.over = tally.served == tally.length


@inlined
def _are_valid(
    games: StateList, tallies: np.ndarray, actions: np.ndarray, mode: int, resting: np.ndarray
) -> bool:
    for copy in range(len(actions)):
        if not resting[copy] and tallies[copy].count:
            network = state_at(games, copy).network
            for cache in waiting(network):
                if not is_valid(actions[copy, cache, : state_at(network.lists, cache).status[0].count], mode):
                    return False
    return True


@inlined
def _decide(
    game: _Game, served: int, actions: np.ndarray, mode: int, hindsight: bool, judged: np.ndarray
) -> None:
    """Every list is judged before any choice is carried out."""
    game.decided[0] = 0
    for cache in waiting(game.network):
        shortlist = state_at(game.network.lists, cache)
        if hindsight:
            _write_scores(game, cache, served, game.scores)
            judged[cache] = choose_and_judge(shortlist, actions[cache], mode, game.scores)
        else:
            choose_rows(shortlist, actions[cache], mode)
        for row in range(len(game.scores)):
            game.chosen[game.decided[0], row] = shortlist.scratch[0, row]
        game.decided[0] += 1
    install_all_chosen(game.network, None)


@kernel
def _step(
    games: StateList,
    tallies: np.ndarray,
    observations: np.ndarray,
    actions: np.ndarray,
    mode: int,
    resting: np.ndarray,
    totals: np.ndarray,
    earned: np.ndarray,
    hindsight: bool,
    judged: np.ndarray,
) -> bool:
    """Returns whether the actions are valid. If not, nothing has changed."""
    if not _are_valid(games, tallies, actions, mode, resting):
        return False
    for copy in range(len(actions)):
        if resting[copy]:
            continue
        game, tally = state_at(games, copy), tallies[copy]
        _decide(game, tally.served, actions[copy], mode, hindsight, judged[copy])
        # Step 0 is the reset, and step 1 also earns what that served.
        before = (tally.hits, tally.fetches, tally.prefetches) if tally.steps > 1 else (0, 0, 0)
        _run_to_decision(game, tally, observations[copy])
        after = (tally.hits, tally.fetches, tally.prefetches)
        for kind in range(len(totals) if tally.steps else 0):
            totals[kind, copy] = after[kind] - before[kind]
            for cache in range(len(game.network.earned)):
                earned[copy, cache, kind] = game.network.earned[cache, kind]
                game.network.earned[cache, kind] = 0
        tally.steps += 1
    return True
