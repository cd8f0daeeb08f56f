"""A network that scores each row of an observation, with its forward pass compiled.

Most columns of a row describe its file's last request. What they add to the first layer is worked out once a request.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cache_gym.core.eviction.candidates import N_AGES, N_COLUMNS
from cache_gym.core.features.followers import N_FOLLOWER_FEATURES
from cache_gym.core.features.requests import N_FEATURES
from cache_gym.core.jit.compiled import Index, inlined
from cache_gym.core.jit.simd import (
    Vector,
    aligned,
    at_least,
    exp2,
    load,
    multiply_add,
    scalar,
    store,
    total,
    weighted_rows,
    zeros,
)
from cache_gym.errors import CacheGymError

_LANES = 32  # units that are worked out together

Layers = Sequence[tuple[np.ndarray, np.ndarray]]
"""Each layer's weights, of shape (units, inputs), and biases. The last has one unit."""


class Network(NamedTuple):
    """A network of ReLU or tanh layers.

    :param weights: hidden layer after hidden layer, and for each group of `_LANES` units: a row of biases, and then a
        row for each input.
    :param sizes: the number of inputs, and of each hidden layer's units, in whole groups.
    :param output: the weight of each unit of the last hidden layer, and last the bias.
    """

    weights: np.ndarray
    sizes: np.ndarray
    output: np.ndarray
    uses_tanh: int  # 0 or 1, since a `StateList` holds no flags

    @classmethod
    def of(cls, layers: Layers, uses_tanh: bool) -> "Network":
        """The network with these layers."""
        if not all(np.isfinite(part).all() for layer in layers for part in layer):
            raise CacheGymError(
                "The model's weights hold NaN or infinity. Train it again, with a lower learning rate."
            )
        sizes, groups = [layers[0][0].shape[1]], []
        for weights, biases in layers[:-1]:
            table = np.zeros((1 + sizes[-1], math.ceil(len(biases) / _LANES) * _LANES))
            table[: 1 + weights.shape[1], : len(biases)] = np.vstack([biases, weights.T])
            groups += np.hsplit(table, table.shape[1] // _LANES)
            sizes.append(table.shape[1])
        joined = aligned(sum(map(len, groups)), _LANES)
        joined[:] = np.vstack(groups)
        weights, bias = layers[-1]
        output = np.concatenate([weights[0], np.zeros(sizes[-1] - weights.shape[1]), bias])
        return cls(joined, np.array(sizes), output.astype(np.float32), int(uses_tanh))


class Scorer(NamedTuple):
    """A network, and the room to run it on one cache's observations.

    :param sums: for each slot, and last for any uncached file: the first layer's sums over the request features.
    :param times: that of the request which they were worked out for.
    :param values: a layer's input and output.
    """

    network: Network
    sums: np.ndarray
    times: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, network: Network, n_slots: int) -> "Scorer":
        """Before the first request."""
        return cls(
            network=network,
            sums=aligned(n_slots + 1, network.sizes[1]),
            times=np.full(n_slots + 1, -1),
            values=aligned(2, network.sizes.max()),
        )


@inlined
def _activate(sums: Vector, uses_tanh: int) -> Vector:
    return 1 - 2 / (exp2(sums * (2 / math.log(2))) + 1) if uses_tanh else at_least(sums, 0)


@inlined
def _run_first_layer(scorer: Scorer, shown: np.ndarray, slot: Index, time: int) -> None:
    weights = scorer.network.weights
    sums = scorer.sums[slot]
    is_stale = scorer.times[slot] != time
    scorer.times[slot] = time
    # On a shortlist the follower features come next, and are 0 in most rows.
    skips = len(shown) > N_COLUMNS + N_FOLLOWER_FEATURES and shown[N_COLUMNS] == 0
    rest = N_COLUMNS + N_FOLLOWER_FEATURES * skips
    for unit in range(0, len(sums), _LANES):
        biases = unit // _LANES * (len(shown) + 1)
        first = biases + 1
        if is_stale:
            start = load(weights, biases * _LANES, _LANES)
            store(sums, unit, weighted_rows(start, weights, first + N_AGES, N_FEATURES, shown, N_AGES, 1))
        summed = weighted_rows(load(sums, unit, _LANES), weights, first, N_AGES, shown, 0, 1)
        summed = weighted_rows(summed, weights, first + rest, len(shown) - rest, shown, rest, 1)
        store(scorer.values, unit, _activate(summed, scorer.network.uses_tanh))


@inlined
def score_row(scorer: Scorer, shown: np.ndarray, slot: Index, time: int) -> float:
    """The output for a row of an observation, whose file is in `slot` and was last requested at `time`."""
    weights, sizes, output, uses_tanh = scorer.network
    _run_first_layer(scorer, shown, slot, time)
    biases = sizes[1] // _LANES * (sizes[0] + 1)
    for layer in range(1, len(sizes) - 1):
        for unit in range(0, sizes[layer + 1], _LANES):
            # Two sums at once keep the processor's multipliers busy.
            inputs = scorer.values[(layer - 1) & 1]
            half = sizes[layer] // 2
            summed = load(weights, biases * _LANES, _LANES)
            other = zeros(_LANES)
            for i in range(half):
                summed = multiply_add(
                    load(weights, (biases + 1 + i) * _LANES, _LANES), scalar(inputs, i), summed
                )
                other = multiply_add(
                    load(weights, (biases + 1 + half + i) * _LANES, _LANES), scalar(inputs, half + i), other
                )
            summed = summed + other
            store(scorer.values[layer & 1], unit, _activate(summed, uses_tanh))
            biases += sizes[layer] + 1
    last = scorer.values[len(sizes) & 1]
    score = output[len(output) - 1]
    for unit in range(0, len(output) - 1, _LANES):
        score += total(load(last, unit, _LANES) * load(output, unit, _LANES))
    return score
