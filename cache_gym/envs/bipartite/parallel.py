"""`BipartiteCache-v0` as a PettingZoo `ParallelEnv`, with one agent for each cache."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded

from cache_gym import checks
from cache_gym.envs.bipartite.env import BipartiteCacheEnv
from cache_gym.envs.shared.counts import CountSpace
from cache_gym.envs.shortlist.env import ShortlistSpace
from cache_gym.envs.shortlist.network_env import NetworkShortlistEnv
from cache_gym.errors import CacheGymError, import_extra
from cache_gym.network.pairs import SILENT
from cache_gym.problem.actions import action_space, as_action
from cache_gym.problem.costs import reward_of

ParallelEnv: Any = import_extra("pettingzoo", "pettingzoo", "The multi-agent environment").ParallelEnv

Observations = dict[str, np.ndarray]
Infos = dict[str, dict[str, Any]]


class BipartiteParallelEnv(ParallelEnv):
    """The agents `cache_0`, `cache_1`, ... each fill one cache, all at the same time.

    An agent's action is its row of `BipartiteCacheEnv`'s. It observes the request counts of its own users,
    summed: shape `(N,)`. Its info has the network's running totals, and its own users' `requests`.
    `state()` gives every user's counts.

    An agent earns its own hits, less the cost of its own loads. An inelastic hit is divided among the caches
    in proportion to what they hold of the file. So the agents' rewards sum to the network's.

    With `shortlist=K` an agent observes its list instead, shape `(K, F)`, all 0 while it has nothing to choose.
    Its action has shape `(K,)`, its info has only the totals, and `state()` gives every list.

    :param team: give every agent the network's whole reward instead.

    The other arguments are those of `BipartiteCacheEnv`.
    """

    metadata = BipartiteCacheEnv.metadata | {"name": "bipartite_cache_v0", "is_parallelizable": True}

    def __init__(self, *arguments: Any, team: bool = False, **named: Any) -> None:
        network: Any = BipartiteCacheEnv(*arguments, **named)
        self.network = network
        self._has_lists = isinstance(network, NetworkShortlistEnv)
        self.team = checks.flag("team", team)
        self.render_mode = network.render_mode
        self.possible_agents = [f"cache_{cache}" for cache in range(network.topology.n_caches)]
        self.agents: list[str] = []
        self._users = dict(zip(self.possible_agents, network.topology.users_of, strict=True))
        self._shape = (network.rows if self._has_lists else network.n_files,)
        self.state_space = network.observation_space
        self.action_spaces = {agent: action_space(network.action_mode, self._shape) for agent in self._users}
        self.observation_spaces = {agent: self._space_of(users) for agent, users in self._users.items()}

    def _space_of(self, users: np.ndarray) -> spaces.Space[Any]:
        network = self.network
        if self._has_lists:
            return ShortlistSpace(network.rows, network.feature_names)
        return CountSpace(0, network.horizon * max(1, len(users)), self._shape, network.dtype)

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        """The space of an agent's observations."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        """The space of an agent's actions."""
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, Infos]:
        """Start an episode. Of `options` only `start` is read: PettingZoo's tools pass others."""
        counts, info = self.network.reset(seed=seed, options={"start": (options or {}).get("start")})
        self.agents = list(self.possible_agents)
        return self._observations(counts), self._infos(info)

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[Observations, dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        """Install every agent's configuration, then reveal and serve the step's slots."""
        agents, network = self.agents, self.network
        if not agents:
            raise ResetNeeded("The episode is over or has not begun. Call reset() before step().")
        if not isinstance(actions, Mapping) or set(actions) != set(agents):
            raise CacheGymError(f"Give a dict with one action for each of the agents {', '.join(agents)}.")
        rows = [as_action(actions[agent], self._shape, f"The action of {agent}") for agent in agents]
        counts, reward, _, truncated, info = network.step(np.reshape(rows, network.action_space.shape or ()))
        rewards = [reward] * len(agents) if self.team else self._divide(info)
        self.agents = [] if truncated else agents
        return (
            self._observations(counts),
            dict(zip(agents, rewards, strict=True)),
            dict.fromkeys(agents, False),
            dict.fromkeys(agents, truncated),
            self._infos(info),
        )

    def _infos(self, info: dict[str, Any]) -> Infos:
        if "requests" not in info:
            return {agent: dict(info) for agent in self._users}
        return {
            agent: info | {"requests": info["requests"][:, users]} for agent, users in self._users.items()
        }

    def _divide(self, info: dict[str, Any]) -> list[float]:
        if self._has_lists:
            return self.network.games.rewards_by_cache[0].tolist()
        requests = info["requests"]
        held = self.network.configuration
        edges = self.network.topology.edges
        users, caches = edges.T
        earned = held[caches, requests[:, users]] * (requests[:, users] != SILENT)
        if self.network.problem.coupled:
            together = np.zeros(requests.shape[::-1])
            np.add.at(together, users, earned.T)
            earned /= np.maximum(together[users].T, 1)
        hits = np.bincount(caches, earned.sum(axis=0), len(held))
        return reward_of(self.network, {"hits": hits} | self.network.last_loads).tolist()

    def _observations(self, observed: np.ndarray) -> Observations:
        if self._has_lists:
            return dict(zip(self._users, observed, strict=True))
        return {agent: observed[users].sum(axis=0) for agent, users in self._users.items()}

    def state(self) -> np.ndarray:
        """The observation of the whole network."""
        return self.network.games.observations[0].copy() if self._has_lists else self.network.counts

    def render(self) -> Any:
        """The caches and the last step's requests, as text or as an image."""
        return self.network.render()


parallel_env = BipartiteParallelEnv
