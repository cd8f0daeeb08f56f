"""`BipartiteCache-v0` on the whole catalogue, and its PettingZoo form."""

from cache_gym.moved import names_from

__getattr__ = names_from(__name__, "env")
