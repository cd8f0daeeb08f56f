"""The four regret bounds of Bhattacharjee et al. (2020) for J caches of k users each, after T slots.

With identical requests a cache of k users is a single cache whose rewards are k times as large, and no other
requests are worse. `docs/reference/networks.md` gives the derivations. Every `slots` may be an array.
"""

import numpy as np
from numpy.typing import ArrayLike

from cache_gym.network.problem import NetworkProblem
from cache_gym.problem import bounds


def oga_bound(capacity: int, slots: ArrayLike, caches: int, degree: float, period: float = 1) -> np.ndarray:
    """kJ√(2CrT): network OGA, with either reward (Theorem 3.1)."""
    return degree * caches * bounds.oga_bound(capacity, slots, period)


def ftpl_bound(
    n_files: int, capacity: int, slots: ArrayLike, caches: int, degree: float, period: float = 1
) -> np.ndarray:
    """1.51 (ln N)^(1/4) kJ√(CrT): FTPL on each cache, with the elastic reward (Theorem 3.2)."""
    return degree * caches * bounds.ftpl_bound(n_files, capacity, slots, period)


def elastic_lower_bound(
    capacity: int, slots: ArrayLike, caches: int, degree: float, period: float = 1
) -> np.ndarray:
    """kJ√(CrT/2π): the leading term of any policy's worst-case regret, for N ≥ 2C (Theorem 3.3)."""
    return degree * caches * bounds.lower_bound(capacity, slots, period)


def inelastic_lower_bound(
    capacity: int, slots: ArrayLike, caches: int, degree: float, period: float = 1
) -> np.ndarray:
    """k√(JCrT/2π): the leading term of any policy's worst-case regret, for N ≥ 2CJ (Theorem 3.4)."""
    return degree * bounds.lower_bound(caches * capacity, slots, period)


def lower_bound_of(problem: NetworkProblem, slots: np.ndarray) -> np.ndarray | None:
    """The lower bound that applies, if capacities and periods are equal. Both hold with k the mean degree."""
    degrees = problem.topology.degrees
    capacity = problem.capacities[0]
    clock = problem.clock
    caches = int(np.count_nonzero(degrees))
    needed = 2 * capacity * (caches if problem.coupled else 1)
    if (
        problem.arrivals
        or len(set(problem.capacities)) > 1
        or len(clock.periods) > 1
        or problem.n_files < needed
    ):
        return None
    bound = inelastic_lower_bound if problem.coupled else elastic_lower_bound
    forced = bound(capacity, slots, caches, degrees.sum() / caches, clock.batch)
    return forced if forced[-1] else None
