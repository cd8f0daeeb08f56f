"""`Cache-v0`, on the whole catalogue."""

from cache_gym.moved import names_from

__getattr__ = names_from(__name__, "env")
