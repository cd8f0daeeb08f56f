"""An SB3 policy that scores every file with the same weights."""

import math
from typing import Any, NoReturn

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.distributions import (
    BernoulliDistribution,
    DiagGaussianDistribution,
    Distribution,
)
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor, create_mlp
from stable_baselines3.common.type_aliases import Schedule
from torch import nn

from agents.eviction.shortlist_model import LEAST_SHARE
from cache_gym.core.features.network_shortlist import HOME_SHARE
from cache_gym.core.features.shortlist import PRICE
from cache_gym.envs.shortlist.env import ShortlistSpace
from cache_gym.errors import CacheGymError

_GAIN = 4  # spreads the usual worths less prices over the box of scores


class _FileRows(BaseFeaturesExtractor):
    """Gives every observation the shape (batch, files of all caches, features)."""

    def __init__(self, observation_space: spaces.Box, has_features: bool) -> None:
        super().__init__(observation_space, observation_space.shape[-1] if has_features else 2)
        self._has_features = has_features

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        if self._has_features:
            return observations.flatten(1, -2)
        # Two views of a bare count that do not depend on N or on the time.
        observations = observations.clamp(min=0)
        relative = observations / observations.mean(dim=-1, keepdim=True).clamp(min=1e-12)
        return torch.stack([relative / (1 + relative), torch.log1p(relative) / 2], dim=-1).flatten(1, -2)


class _Towers(nn.Module):
    """The actor keeps a row for each file; the critic averages its rows."""

    def __init__(self, n_features: int, widths: list[int], activation: type[nn.Module]) -> None:
        super().__init__()
        self.actor = nn.Sequential(*create_mlp(n_features, -1, widths, activation))
        self.critic = nn.Sequential(*create_mlp(n_features, -1, widths[:1], activation))

    def forward(self, rows: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.forward_actor(rows), self.forward_critic(rows)

    def forward_actor(self, rows: torch.Tensor) -> torch.Tensor:
        return self.actor(rows)

    def forward_critic(self, rows: torch.Tensor) -> torch.Tensor:
        return self.critic(rows).mean(dim=1)


def prices_of(rows: torch.Tensor) -> torch.Tensor:
    """The prices of a shortlist's rows, which it shows squashed."""
    return rows[..., PRICE] / (1 - rows[..., PRICE])


class _PricedTowers(_Towers):
    """The actor also hands on the rows."""

    def forward_actor(self, rows: torch.Tensor) -> Any:
        return self.actor(rows), rows


class PerFilePolicy(ActorCriticPolicy):
    """An actor-critic for PPO and A2C whose weights do not depend on the number of files or caches.

    One small network maps each file's features to its score, so every request teaches it about all files,
    and `predict` takes an observation of any catalogue. It reads a shortlist, `PerFileFeatures`, or bare counts.

    On a shortlist its layers are ReLU by default.

    :param net_arch: the widths of the actor's hidden layers (or `{"pi": widths}`). The critic has the first.
    :param log_std_init: the log of the exploration noise on a score.
    :param gives_worth: on a shortlist, let the network give a row's worth, from 0 to 1, and take the row's price off
        that. One model then serves any costs. It suits imitation; PPO alone is slow to discover prefetching with it.
    :param by_home_share: on a network's shortlist, also multiply the odds of that worth by the row's `home_share`, as
        suits the inelastic reward. The model then serves topologies whose shares it has never seen.

    The other arguments are those of `ActorCriticPolicy`.
    """

    def __init__(
        self,
        observation_space: spaces.Space,
        action_space: spaces.Space,
        lr_schedule: Schedule,
        net_arch: list[int] | dict[str, list[int]] | None = None,
        log_std_init: float = -1.5,
        gives_worth: bool = False,
        by_home_share: bool = False,
        **arguments: Any,
    ) -> None:
        seen = observation_space.shape or ()
        acted = action_space.shape or ()
        self._has_features = acted != seen and acted in (seen[:-1], (math.prod(seen[:-1]),))
        self._flat_actions = len(acted) < len(seen) - self._has_features
        if not acted or not (self._has_features or acted in (seen, (math.prod(seen),))):
            raise CacheGymError(
                f"PerFilePolicy needs an observation for each entry of the action, but their shapes are "
                f"{seen} and {acted}. Wrap the environment in cache_gym.wrappers.PerFileFeatures."
            )
        if arguments.get("use_sde"):
            raise CacheGymError("PerFilePolicy does not support use_sde.")
        self.gives_worth = gives_worth
        self.by_home_share = by_home_share
        if by_home_share and not (gives_worth and seen[-1] > HOME_SHARE):
            raise CacheGymError("by_home_share needs gives_worth, and the shortlist of a network.")
        if isinstance(observation_space, ShortlistSpace):
            arguments.setdefault("activation_fn", nn.ReLU)
        if gives_worth and not (
            isinstance(observation_space, ShortlistSpace) and isinstance(action_space, spaces.Box)
        ):
            raise CacheGymError("gives_worth needs a shortlist, with action='scores'.")
        self._widths = list((net_arch.get("pi") if isinstance(net_arch, dict) else net_arch) or (32, 32))
        arguments |= {
            "features_extractor_class": _FileRows,
            "features_extractor_kwargs": {"has_features": self._has_features},
            "normalize_images": False,
        }
        # The base class would refuse a network's binary action, which has two axes.
        flat = (
            spaces.MultiBinary(int(np.prod(acted))) if isinstance(action_space, spaces.MultiBinary) else None
        )
        super().__init__(
            observation_space,
            flat or action_space,
            lr_schedule,
            self._widths,
            log_std_init=log_std_init,
            **arguments,
        )
        self.action_space = action_space

    @property
    def actor(self) -> NoReturn:
        """What SAC and TD3 ask a policy for."""
        raise CacheGymError("PerFilePolicy works with PPO and A2C. For SAC or TD3, use MlpPolicy.")

    @property
    def layers(self) -> nn.Sequential:
        """The network from a file's features to its output."""
        return nn.Sequential(*self.mlp_extractor.actor, self.action_net)  # type: ignore[misc]

    def log_odds(self, outputs: torch.Tensor, rows: torch.Tensor) -> torch.Tensor:
        """With `gives_worth`: those of each row's worth, from what `layers` gave for it."""
        return outputs + torch.log(rows[..., HOME_SHARE] + LEAST_SHARE) if self.by_home_share else outputs

    def _build(self, lr_schedule: Schedule) -> None:
        towers = _PricedTowers if self.gives_worth else _Towers
        self.mlp_extractor = towers(self.features_dim, self._widths, self.activation_fn)  # type: ignore[assignment]
        self.action_net = nn.Linear(self._widths[-1], 1)
        self.value_net = nn.Linear(self._widths[0], 1)
        self.log_std = nn.Parameter(torch.tensor(float(self.log_std_init)))
        if self.ortho_init:
            for module, gain in (
                (self.mlp_extractor, 2**0.5),
                (self.action_net, 0.01),
                (self.value_net, 1.0),
            ):
                module.apply(lambda layer, gain=gain: self.init_weights(layer, gain))  # type: ignore[misc]
        self.optimizer = self.optimizer_class(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)  # type: ignore[call-arg]

    def _get_action_dist_from_latent(self, latent_pi: Any) -> Distribution:
        hidden, rows = latent_pi if self.gives_worth else (latent_pi, None)
        scores = self.action_net(hidden).squeeze(-1)
        if not isinstance(self.action_space, spaces.Box):
            return BernoulliDistribution(scores.shape[-1]).proba_distribution(scores)
        # Softsign keeps the mean inside the box, where clipping cannot turn an order into ties.
        if rows is None:
            low = float(self.action_space.low.flat[0])
            mean = low + (1 - low) * (nn.functional.softsign(scores) + 1) / 2
        else:
            mean = nn.functional.softsign(
                _GAIN * (torch.sigmoid(self.log_odds(scores, rows)) - prices_of(rows))
            )
        return DiagGaussianDistribution(scores.shape[-1]).proba_distribution(mean, self.log_std)

    def predict(
        self,
        observation: np.ndarray | dict[str, np.ndarray],
        state: tuple[np.ndarray, ...] | None = None,
        episode_start: np.ndarray | None = None,
        deterministic: bool = False,
    ) -> tuple[np.ndarray, tuple[np.ndarray, ...] | None]:
        """The action for an observation or a batch of them, whatever the number of files."""
        seen = torch.tensor(np.asarray(observation), dtype=torch.float32, device=self.device)
        shape = seen.shape[:-1] if self._has_features else seen.shape
        if self._has_features and (seen.ndim < 2 or seen.shape[-1] != self.features_dim):
            raise CacheGymError(
                f"This model reads {self.features_dim} features a file, not an observation of shape "
                f"{tuple(seen.shape)}. Give it the same shortlist or PerFileFeatures as in training."
            )
        with torch.no_grad():
            actions = self._predict(seen.reshape(-1, *seen.shape[len(shape) - 1 :]), deterministic)
        if isinstance(self.action_space, spaces.Box):
            actions = actions.clamp(float(self.action_space.low.flat[0]), 1.0)
        if self._flat_actions:
            return actions.reshape(*shape[:-2], -1).cpu().numpy(), state
        return actions.reshape(shape).cpu().numpy(), state
