"""An SB3 policy that scores every candidate for eviction with the same weights."""

import functools
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor, create_mlp
from stable_baselines3.common.type_aliases import Schedule
from torch import nn

from cache_gym.errors import CacheGymError

WIDTHS = (64, 32)
UNUSED = -1e4  # the score of a row that holds no candidate


class CandidateScores(BaseFeaturesExtractor):
    """One small network that maps each row of an observation to a score: shape (batch, K) from (batch, K, F).

    It is an SB3 features extractor, so it can also give DQN a value for each candidate.

    :param widths: those of the hidden layers.
    """

    def __init__(
        self,
        observation_space: spaces.Space,
        widths: Sequence[int] = WIDTHS,
        activation: type[nn.Module] = nn.ReLU,
    ) -> None:
        if len(shape := observation_space.shape or ()) != 2:
            raise CacheGymError(
                f"Candidates need an observation with a row for each, as in CacheEviction-v0, not {shape}."
            )
        super().__init__(observation_space, shape[0])
        self.layers = nn.Sequential(*create_mlp(shape[1], 1, list(widths), activation))

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        unused = ~observations.any(dim=-1)
        unused[..., 0] = False
        return self.layers(observations).squeeze(-1).masked_fill(unused, UNUSED)


class _Rows(BaseFeaturesExtractor):
    """Leaves observations as they are."""

    def __init__(self, observation_space: spaces.Box) -> None:
        super().__init__(observation_space, observation_space.shape[-1])

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return observations


class _Towers(nn.Module):
    """The actor scores each row. The critic reads the missed file's row, and the mean of all rows."""

    def __init__(self, space: spaces.Space, widths: list[int], activation: type[nn.Module]) -> None:
        super().__init__()
        self.actor = CandidateScores(space, widths, activation)
        self.critic = nn.Sequential(*create_mlp(2 * (space.shape or (0,))[-1], 1, widths, activation))

    def forward(self, rows: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.forward_actor(rows), self.forward_critic(rows)

    def forward_actor(self, rows: torch.Tensor) -> torch.Tensor:
        return self.actor(rows)

    def forward_critic(self, rows: torch.Tensor) -> torch.Tensor:
        return self.critic(torch.cat([rows[:, 0], rows.mean(dim=1)], dim=-1))


class CandidatePolicy(ActorCriticPolicy):
    """An actor-critic for PPO and A2C on `CacheEviction-v0`, with one network shared by the candidates.

    Its weights do not depend on the capacity, the catalogue or the number of candidates, and it never picks an
    unused row.

    :param net_arch: the widths of the hidden layers, or `{"pi": widths}`.

    The other arguments are those of `ActorCriticPolicy`.
    """

    def __init__(
        self,
        observation_space: spaces.Space,
        action_space: spaces.Space,
        lr_schedule: Schedule,
        net_arch: list[int] | dict[str, list[int]] | None = None,
        activation_fn: type[nn.Module] = nn.ReLU,
        **arguments: Any,
    ) -> None:
        shape = observation_space.shape or ()
        if not isinstance(action_space, spaces.Discrete) or len(shape) != 2 or shape[0] != action_space.n:
            raise CacheGymError(
                f"CandidatePolicy needs a row of the observation for each action, as in CacheEviction-v0; got "
                f"{observation_space} and {action_space}. For Cache-v0, use PerFilePolicy."
            )
        self._widths = list((net_arch.get("pi") if isinstance(net_arch, dict) else net_arch) or WIDTHS)
        arguments |= {
            "features_extractor_class": _Rows,
            "features_extractor_kwargs": {},
            "normalize_images": False,
        }
        super().__init__(
            observation_space, action_space, lr_schedule, self._widths, activation_fn, **arguments
        )

    @property
    def scores(self) -> CandidateScores:
        """The actor's network. The highest score is dropped."""
        return self.mlp_extractor.actor  # type: ignore[return-value]

    @property
    def q_net(self) -> NoReturn:
        """What DQN asks a policy for."""
        raise CacheGymError(
            "CandidatePolicy works with PPO and A2C. For DQN, see examples/evict_with_dqn.py."
        )

    def _build(self, lr_schedule: Schedule) -> None:
        self.mlp_extractor = _Towers(self.observation_space, self._widths, self.activation_fn)  # type: ignore[assignment]
        self.action_net = self.value_net = nn.Identity()  # type: ignore[assignment]
        if self.ortho_init:
            self.mlp_extractor.apply(functools.partial(self.init_weights, gain=2**0.5))
            self.init_weights(self.scores.layers[-1], gain=0.01)
        self.optimizer = self.optimizer_class(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)  # type: ignore[call-arg]

    def predict(
        self,
        observation: np.ndarray | dict[str, np.ndarray],
        state: tuple[np.ndarray, ...] | None = None,
        episode_start: np.ndarray | None = None,
        deterministic: bool = False,
    ) -> tuple[np.ndarray, tuple[np.ndarray, ...] | None]:
        """The action for an observation or a batch of them, whatever the number of candidates."""
        rows = torch.tensor(np.asarray(observation), dtype=torch.float32, device=self.device)
        if rows.ndim not in (2, 3) or rows.shape[-1] != self.features_dim:
            raise CacheGymError(
                f"This model reads {self.features_dim} features a candidate, not shape {tuple(rows.shape)}."
            )
        with torch.no_grad():
            scores = self.scores(rows)
        actions = (
            scores.argmax(dim=-1)
            if deterministic
            else torch.distributions.Categorical(logits=scores).sample()
        )
        return actions.cpu().numpy(), state
