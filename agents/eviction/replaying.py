"""The policy that plays a saved model of `CacheEviction-v0`."""

import functools
from typing import Any

import gymnasium as gym
from torch import nn

from agents.eviction.candidate_policy import CandidatePolicy, CandidateScores
from agents.eviction.compiled_model import CandidateModel
from agents.model_checks import refusal
from baselines.from_agent import as_policy
from cache_gym.core.candidates import CANDIDATE_FEATURES, SIZED_FEATURES
from cache_gym.envs.eviction import EvictionEnv


def eviction_player(network: Any, name: str) -> Any:
    """A `CandidatePolicy` of ReLU or tanh layers is compiled. Any other network steps the environment."""
    seen = network.observation_space
    if tuple(seen.feature_names) not in (
        CANDIDATE_FEATURES,
        SIZED_FEATURES,
    ) or network.action_space != gym.spaces.Discrete(seen.shape[0]):
        raise refusal(name, "its features or actions are not those of CacheEviction-v0")
    plain = type(network) is CandidatePolicy and type(network.scores) is CandidateScores
    if not plain or network.activation_fn not in (nn.ReLU, nn.Tanh):
        return as_policy(network, functools.partial(EvictionEnv, candidates=seen.shape[0]))
    layers = [
        (layer.weight.detach().cpu().numpy(), layer.bias.detach().cpu().numpy())
        for layer in network.scores.layers
        if isinstance(layer, nn.Linear)
    ]
    return CandidateModel(layers, uses_tanh=network.activation_fn is nn.Tanh, rows=seen.shape[0])
