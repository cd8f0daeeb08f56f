"""The network that scores every file with the same weights, and its two trainers."""

from cache_gym.moved import names_from

__getattr__ = names_from(__name__, "policy")
