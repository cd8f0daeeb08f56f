"""Policies that steer all the caches of a network together."""

from baselines.network.best_static import NetworkBestStatic
from baselines.network.lead_cache import LeadCache
from baselines.network.oga import NetworkOGA

__all__ = ["LeadCache", "NetworkBestStatic", "NetworkOGA"]
