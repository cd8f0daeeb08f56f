"""The actor of a PPO prior, compiled: the action that it proposes for an observation."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cache_gym.core.features.windows import OBSERVATION_SIZE
from cache_gym.core.jit.compiled import inlined

WIDTH = 64
_LAYERS = {  # under SB3's names, with the shape of each one's weights
    "mlp_extractor.policy_net.0": (WIDTH, OBSERVATION_SIZE),
    "mlp_extractor.policy_net.2": (WIDTH, WIDTH),
    "action_net": (2, WIDTH),
}
SHAPES: dict[str, tuple[int, ...]] = {f"{layer}.weight": shape for layer, shape in _LAYERS.items()}
SHAPES |= {f"{layer}.bias": shape[:1] for layer, shape in _LAYERS.items()}


class Layer(NamedTuple):
    """`weights` has a row for each input, so that a row can be added to `outputs` at once."""

    weights: np.ndarray
    biases: np.ndarray
    outputs: np.ndarray


class Actor(NamedTuple):
    """Two hidden layers with tanh, and the action."""

    first: Layer
    second: Layer
    last: Layer

    @classmethod
    def of(cls, prior: Mapping[str, np.ndarray]) -> "Actor":
        """The actor among a prior's arrays. Without one, all weights are 0."""
        arrays = {name: prior.get(name, np.zeros(shape)).astype(np.float64) for name, shape in SHAPES.items()}
        layers = [
            Layer(arrays[f"{layer}.weight"].T.copy(), arrays[f"{layer}.bias"], np.zeros(shape[0]))
            for layer, shape in _LAYERS.items()
        ]
        return cls(*layers)


@inlined
def _apply(layer: Layer, inputs: np.ndarray) -> None:
    for unit in range(len(layer.outputs)):
        layer.outputs[unit] = layer.biases[unit]
    for source in range(len(inputs)):
        signal = inputs[source]
        for unit in range(len(layer.outputs)):
            layer.outputs[unit] += signal * layer.weights[source, unit]


@inlined
def _tanh(values: np.ndarray) -> None:
    for unit in range(len(values)):
        values[unit] = 1 - 2 / (1 + math.exp(2 * values[unit]))


@inlined
def propose(actor: Actor, observation: np.ndarray) -> tuple[float, float]:
    """The mean action, within [−1, 1]."""
    _apply(actor.first, observation)
    _tanh(actor.first.outputs)
    _apply(actor.second, actor.first.outputs)
    _tanh(actor.second.outputs)
    _apply(actor.last, actor.second.outputs)
    action = actor.last.outputs
    return min(max(action[0], -1.0), 1.0), min(max(action[1], -1.0), 1.0)
