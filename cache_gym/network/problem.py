"""What a network policy is told before it starts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cache_gym import checks
from cache_gym.errors import CacheGymError
from cache_gym.network.topology import Topology
from cache_gym.problem.capacity import Capacity, resolve_capacity
from cache_gym.problem.costs import costs_of
from cache_gym.problem.problem import Problem

Capacities = Capacity | Sequence[Capacity] | None

REWARDS = ("elastic", "inelastic")
CHECKPOINTS = 20
TIME_LIMIT = 10.0


def listed_capacities(capacity: Capacities) -> list[Any] | None:
    """The entries of a capacity given for each cache, as a list or as text such as `5,5,10`; else None."""
    if isinstance(capacity, str):
        return list(capacity.split(",")) if "," in capacity else None
    return list(capacity) if np.iterable(capacity) else None


def resolve_capacities(capacity: Capacities, n_caches: int, n_files: int) -> tuple[int, ...]:
    """Each cache's capacity in files."""
    listed = listed_capacities(capacity)
    if listed is not None and len(listed) != n_caches:
        raise CacheGymError(
            f"The topology has {n_caches} caches, but the number of capacities is {len(listed)}. "
            "Give one for each cache, or a single one for all."
        )
    sizes: list[Any] = listed or [capacity] * n_caches
    return tuple(resolve_capacity(size, n_files) for size in sizes)


@dataclass(frozen=True)
class NetworkProblem:
    """All that a network policy may know in advance. Time is counted in slots.

    :param checkpoints: at how many evenly spaced slots the inelastic best static configuration is found.
    :param time_limit: the seconds allowed for the last of them, and again for the others together.
    :param arrivals: whether a slot has one request, from any user. If not, it has one from every user.

    The other fields are those of `Problem`.
    """

    n_files: int
    topology: Topology
    capacities: tuple[int, ...]
    horizon: int
    reward: str = "elastic"
    requests_per_step: int | tuple[int, ...] = 1
    switch_cost: float = 0.0
    whole_files: bool = False
    checkpoints: int = CHECKPOINTS
    time_limit: float = TIME_LIMIT
    prefetch_cost: float = 0.0
    arrivals: bool = False

    def __post_init__(self) -> None:
        clock = self.clock
        topology = self.topology if isinstance(self.topology, Topology) else Topology(self.topology)
        unlimited = self.time_limit in (None, math.inf)
        checked = {
            "topology": topology,
            "capacities": resolve_capacities(self.capacities, topology.n_caches, clock.n_files),
            "reward": checks.one_of("reward", self.reward, REWARDS),
            "requests_per_step": clock.requests_per_step,
            **costs_of(clock),
            "checkpoints": checks.whole_number("checkpoints", self.checkpoints, minimum=0),
            "time_limit": math.inf if unlimited else checks.number("time_limit", self.time_limit),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @classmethod
    def of_one_cache(cls, problem: Problem) -> "NetworkProblem":
        """The network of one user and one cache that a single-cache problem is."""
        return cls(
            n_files=problem.n_files,
            topology=Topology([[0]]),
            capacities=(problem.capacity,),
            horizon=problem.horizon,
            requests_per_step=problem.requests_per_step,
            whole_files=problem.whole_files,
            **costs_of(problem),
        )

    @property
    def clock(self) -> Problem:
        """The problem of one user, whose requests are the slots: it holds the periods and the schedule."""
        return Problem(self.n_files, 1, self.horizon, self.requests_per_step, **costs_of(self))

    @property
    def coupled(self) -> bool:
        """Whether what a cache earns depends on the others: the reward is inelastic, and caches overlap."""
        return self.reward == "inelastic" and self.topology.overlaps

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of a configuration."""
        return self.topology.n_caches, self.n_files

    @property
    def width(self) -> int:
        """The requests in a slot."""
        return 1 if self.arrivals else self.topology.n_users

    def of_cache(self, cache: int) -> Problem:
        """The problem of one cache, which sees k requests a slot. That scales every built-in rate.

        With arrivals it sees at most one, and is told the whole network's horizon and periods.
        """
        users = int(self.topology.degrees[cache])
        a_slot = 1 if self.arrivals else users
        periods = tuple((a_slot * self.clock.periods).tolist())
        return Problem(
            n_files=self.n_files,
            capacity=self.capacities[cache],
            horizon=a_slot * self.horizon,
            requests_per_step=periods,
            whole_files=self.whole_files,
            users=users,
            **costs_of(self),
        )

    def solved_slots(self) -> np.ndarray:
        """The slots after which the inelastic best static configuration is found."""
        count = min(self.checkpoints, self.horizon)
        return -(-np.arange(1, count + 1) * self.horizon // max(count, 1))
