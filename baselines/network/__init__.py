"""Policies that steer all the caches of a network together."""

from baselines.network.best_static import NetworkBestStatic
from baselines.network.hashed import Hashed
from baselines.network.lead_cache import LeadCache
from baselines.network.oga import NetworkOGA
from baselines.network.qlru_delta import QLRUDelta

__all__ = ["Hashed", "LeadCache", "NetworkBestStatic", "NetworkOGA", "QLRUDelta"]
