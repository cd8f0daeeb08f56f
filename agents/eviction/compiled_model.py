"""A trained `CandidatePolicy` on the eviction core, with its forward pass compiled."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cache_gym.core.candidates import (
    Roster,
    draw_candidates,
    note_insert,
    note_miss,
    note_request,
    row_of,
)
from cache_gym.core.compiled import Index, inlined
from cache_gym.core.eviction import DECLINE, Cache, Rules
from cache_gym.core.intrinsics import select
from cache_gym.core.occupied import note_emptied
from cache_gym.core.simd import Vector, at_least, exp2, load, multiply_add, scalar, store, zeros
from cache_gym.errors import CacheGymError
from cache_gym.policy.capabilities import Capabilities
from cache_gym.policy.scaled import ScaledPolicy

_LANES = 32  # candidates that are scored together


class Scorer(NamedTuple):
    """A network of ReLU or tanh layers, and the room to run it.

    :param weights: layer after layer, for each unit its bias and then its weights. Units come in pairs.
    :param sizes: the number of inputs, and of each layer's units. The first unit of the last layer is the score.
    :param values: two tables of a row for each unit and a column for each candidate: a layer's input and output.
    """

    roster: Roster
    observation: np.ndarray
    weights: np.ndarray
    sizes: np.ndarray
    uses_tanh: np.ndarray
    values: np.ndarray


@inlined
def _activate(sums: Vector, uses_tanh: bool) -> Vector:
    return 1 - 2 / (exp2(sums * (2 / math.log(2))) + 1) if uses_tanh else at_least(sums, 0)


@inlined
def _run_layers(scorer: Scorer) -> int:
    """Turn the features in the first table of `values` into scores. Returns the table that has them."""
    position = 0
    n_layers = len(scorer.sizes) - 1
    for layer in range(n_layers):
        inputs, outputs = scorer.values[layer % 2], scorer.values[1 - layer % 2]
        width = scorer.sizes[layer] + 1
        for unit in range(0, scorer.sizes[layer + 1], 2):
            one = zeros(_LANES) + scalar(scorer.weights, position)
            other = zeros(_LANES) + scalar(scorer.weights, position + width)
            for i in range(1, width):
                given = load(inputs, (i - 1) * _LANES, _LANES)
                one = multiply_add(given, scalar(scorer.weights, position + i), one)
                other = multiply_add(given, scalar(scorer.weights, position + width + i), other)
            if layer + 1 < n_layers:
                one = _activate(one, scorer.uses_tanh[0])
                other = _activate(other, scorer.uses_tanh[0])
            store(outputs, unit * _LANES, one)
            store(outputs, (unit + 1) * _LANES, other)
            position += 2 * width
    return n_layers % 2


def _victim(cache: Cache, scorer: Scorer, file: int) -> Index:
    count = draw_candidates(scorer.roster, scorer.observation)
    best = 0
    highest = np.float32(-np.inf)
    for first in range(0, count, _LANES):
        lanes = min(_LANES, count - first)
        for lane in range(np.uint64(lanes)):
            row = scorer.observation[first + np.int64(lane)]
            for column in range(len(row)):
                scorer.values[0, column, lane] = row[column]
        scores = scorer.values[_run_layers(scorer), 0]
        for lane in range(lanes):
            best = select(scores[lane] > highest, first + lane, best)
            highest = max(highest, scores[lane])
    return np.int64(row_of(scorer.roster, best)) if best else DECLINE


def _found(cache: Cache, scorer: Scorer, slot: int) -> None:
    note_request(scorer.roster, cache.files[slot], slot)


def _admit(cache: Cache, scorer: Scorer, file: int) -> bool:
    note_miss(scorer.roster, cache, file)
    return True


def _insert(cache: Cache, scorer: Scorer, slot: int) -> None:
    note_insert(scorer.roster, slot)


def _remove(cache: Cache, scorer: Scorer, slot: int) -> None:
    note_emptied(scorer.roster.occupied, slot)


def _by_file(scorer: Scorer) -> np.ndarray:
    return scorer.roster.past.files


class CandidateModel(ScaledPolicy):
    """Drops the candidate with the highest score, just as the model would in `CacheEviction-v0` with the same seed.

    A model that reads sizes sees typical ones under a capacity in files, and one that does not is never shown them.

    :param layers: each layer's weights, of shape (units, inputs), and biases.
    :param rows: the number of candidates.
    """

    capabilities = Capabilities(on_demand=True, sizes=True)
    rules = Rules(
        found=_found, admit=_admit, victim=_victim, remove=_remove, insert=_insert, by_file=_by_file
    )

    def __init__(self, layers: Sequence[tuple[np.ndarray, np.ndarray]], uses_tanh: bool, rows: int) -> None:
        sizes, tables = [layers[0][0].shape[1]], []
        for weights, biases in layers:
            table = np.zeros((len(biases) + len(biases) % 2, 1 + sizes[-1]), np.float32)
            table[: len(biases), : 1 + weights.shape[1]] = np.column_stack([biases, weights])
            tables.append(table.ravel())
            sizes.append(len(table))
        self._weights = np.concatenate(tables)
        if not np.isfinite(self._weights).all():
            raise CacheGymError(
                "The model's weights hold NaN or infinity. Train it again, with a lower learning rate."
            )
        self._sizes = np.array(sizes)
        self._uses_tanh = uses_tanh
        self._rows = rows

    def scaled_state(self, cache: Cache, seed: int | None, scale: int) -> Scorer:
        return Scorer(
            roster=Roster.empty(cache, scale, seed),
            observation=np.zeros((self._rows, self._sizes[0]), np.float32),
            weights=self._weights,
            sizes=self._sizes,
            uses_tanh=np.array([self._uses_tanh]),
            values=np.zeros((2, self._sizes.max(), _LANES), np.float32),
        )
