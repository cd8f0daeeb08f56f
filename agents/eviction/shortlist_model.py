"""A trained `PerFilePolicy` on the shortlist, with its forward pass compiled."""

import math
from typing import NamedTuple

import numpy as np

from agents.eviction.scorer import Network, Scorer, score_row
from cache_gym.core.actions import SCORES
from cache_gym.core.compiled import inlined
from cache_gym.core.features.shortlist import (
    Shortlist,
    choose_rows,
    draw_list,
    player_of,
    price_of,
    slot_of_row,
)
from cache_gym.core.slots import SlotLog
from cache_gym.policy.base import SlotPolicy
from cache_gym.problem.costs import load_prices
from cache_gym.problem.problem import Problem


class _State(NamedTuple):
    scorer: Scorer
    action: np.ndarray
    mode: int
    gives_worth: bool


@inlined
def _decide(shortlist: Shortlist, state: _State) -> None:
    """Read the network's outputs as `PerFilePolicy` does."""
    for row in range(draw_list(shortlist, state.scorer.observation)):
        time = shortlist.roster.times[shortlist.files[row]]
        output = score_row(state.scorer, row, slot_of_row(shortlist, row), time)
        if state.gives_worth:
            state.action[row] = 1 / (1 + math.exp(-output)) - price_of(shortlist, row)
        else:
            state.action[row] = output if state.mode == SCORES else output > 0
    choose_rows(shortlist, state.action, state.mode)


_play = player_of(_decide)


class ShortlistModel(SlotPolicy):
    """Chooses from each list just as the model would in `Cache-v0` with the same seed and costs.

    :param rows: K.
    :param mode: that of the model's actions.
    :param gives_worth: as in `PerFilePolicy`.
    """

    def __init__(self, network: Network, rows: int, mode: int, gives_worth: bool) -> None:
        self._network = network
        self._rows = rows
        self._mode = mode
        self._gives_worth = gives_worth

    def _fill(self, problem: Problem, seed: int | None) -> np.ndarray:
        rows = self._rows
        scorer = Scorer.of(self._network, rows, problem.capacity)
        self._state = _State(scorer, np.zeros(rows), self._mode, self._gives_worth)
        self._shortlist = Shortlist.empty(
            problem.n_files, problem.capacity, rows, problem.periods, load_prices(problem), math.inf, seed
        )
        return self._shortlist.cache.files

    def advance(self, requests: np.ndarray, ends: np.ndarray) -> SlotLog:
        return _play(self._shortlist, self._state, requests, ends)
