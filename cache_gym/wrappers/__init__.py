"""Observation wrappers for the caching environments."""

from cache_gym.wrappers.features import PerFileFeatures
from cache_gym.wrappers.scaling import ScaledCounts

__all__ = ["PerFileFeatures", "ScaledCounts"]
