"""The eviction core: the driver under every cache that loads only on a miss, and what builds on it."""

from cache_gym.core.eviction.driver import *  # noqa: F403
