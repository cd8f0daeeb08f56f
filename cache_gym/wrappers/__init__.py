"""Observation wrappers for the caching environments."""

from cache_gym.wrappers.features import PerFileFeatures
from cache_gym.wrappers.neighbours import NeighbourFeatures
from cache_gym.wrappers.scaling import ScaledCounts
from cache_gym.wrappers.vector_features import VectorPerFileFeatures

__all__ = ["NeighbourFeatures", "PerFileFeatures", "ScaledCounts", "VectorPerFileFeatures"]
