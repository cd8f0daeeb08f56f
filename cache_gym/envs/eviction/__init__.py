"""`CacheEviction-v0`."""

from cache_gym.moved import names_from

__getattr__ = names_from(__name__, "env")
