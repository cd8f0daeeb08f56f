"""Networks of users and caches: topologies, traffic, the best static configuration, and replay."""

from typing import TYPE_CHECKING

from cache_gym.lazy import lazy_exports

if TYPE_CHECKING:
    from cache_gym.evaluation.network.layouts import random_topology as random_topology
    from cache_gym.evaluation.network.layouts import within_hops as within_hops
    from cache_gym.evaluation.network.matching import match_users as match_users
    from cache_gym.evaluation.network.optimum import best_static as best_static
    from cache_gym.evaluation.network.policy import PerCache as PerCache
    from cache_gym.evaluation.network.problem import NetworkProblem as NetworkProblem
    from cache_gym.evaluation.network.replay import replay_network as replay_network
    from cache_gym.evaluation.network.result import NetworkResult as NetworkResult
    from cache_gym.evaluation.network.specs import make_topology as make_topology
    from cache_gym.evaluation.network.topology import Topology as Topology

_EXPORTS = {
    "NetworkProblem": "problem",
    "NetworkResult": "result",
    "PerCache": "policy",
    "Topology": "topology",
    "best_static": "optimum",
    "make_topology": "specs",
    "match_users": "matching",
    "random_topology": "layouts",
    "replay_network": "replay",
    "within_hops": "layouts",
}
__all__ = list(_EXPORTS)
__getattr__, __dir__ = lazy_exports(__name__, _EXPORTS)
