"""The policy that plays a saved model of `CacheEviction-v0`, or of a shortlist."""

import functools
from typing import Any

import gymnasium as gym
from torch import nn

from agents.eviction.candidate_policy import CandidatePolicy, CandidateScores
from agents.eviction.compiled_model import CandidateModel
from agents.eviction.scorer import Network
from agents.eviction.shortlist_model import ShortlistModel
from agents.model_checks import refusal
from agents.per_file import PerFilePolicy
from baselines.from_agent import ShortlistAgent, as_policy
from cache_gym.core.candidates import CANDIDATE_FEATURES, SIZED_FEATURES
from cache_gym.core.features.shortlist import SHORTLIST_FEATURES
from cache_gym.envs.eviction import EvictionEnv
from cache_gym.envs.shortlist.env import ShortlistEnv
from cache_gym.problem.actions import MODES, action_space
from cache_gym.problem.costs import costs_of
from cache_gym.problem.problem import Problem
from cache_gym.traces.trace import Trace

_COMPILED = (nn.ReLU, nn.Tanh)


def eviction_player(network: Any, name: str) -> Any:
    """A `CandidatePolicy` of ReLU or tanh layers is compiled. Any other network steps the environment."""
    seen = network.observation_space
    if tuple(seen.feature_names) not in (
        CANDIDATE_FEATURES,
        SIZED_FEATURES,
    ) or network.action_space != gym.spaces.Discrete(seen.shape[0]):
        raise refusal(name, "its features or actions are not those of CacheEviction-v0")
    plain = type(network) is CandidatePolicy and type(network.scores) is CandidateScores
    if not plain or network.activation_fn not in _COMPILED:
        return as_policy(network, functools.partial(EvictionEnv, candidates=seen.shape[0]))
    return CandidateModel(_compiled(network.scores.layers, network.activation_fn), seen.shape[0])


def shortlist_player(network: Any, name: str) -> Any:
    """A `PerFilePolicy` of ReLU or tanh layers is compiled. Any other network steps the environment."""
    seen = network.observation_space
    rows = seen.shape[0]
    modes = [mode for mode in ("scores", "binary") if network.action_space == action_space(mode, (rows,))]
    if tuple(seen.feature_names) != SHORTLIST_FEATURES or not modes:
        raise refusal(name, "its features or actions are not those of a shortlist")
    if type(network) is not PerFilePolicy or network.activation_fn not in _COMPILED:
        return _SteppedModel(network, functools.partial(ShortlistEnv, shortlist=rows, action=modes[0]))
    compiled = _compiled(network.layers, network.activation_fn)
    return ShortlistModel(compiled, rows, MODES.index(modes[0]), network.gives_worth)


class _SteppedModel(ShortlistAgent):
    """Its environment has the periods and the costs of the run."""

    def _new_env(self, problem: Problem) -> ShortlistEnv:
        return self._make_env(
            trace=Trace(self.future, problem.n_files),
            capacity=problem.capacity,
            requests_per_step=problem.requests_per_step,
            **costs_of(problem),
        )


def _compiled(network: nn.Sequential, activation: type[nn.Module]) -> Network:
    layers = [
        (layer.weight.detach().cpu().numpy(), layer.bias.detach().cpu().numpy())
        for layer in network
        if isinstance(layer, nn.Linear)
    ]
    return Network.of(layers, uses_tanh=activation is nn.Tanh)
