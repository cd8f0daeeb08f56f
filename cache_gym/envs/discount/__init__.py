"""`CacheDiscount-v0`, and the cache that it steers."""

from cache_gym.moved import names_from

__getattr__ = names_from(__name__, "env")
