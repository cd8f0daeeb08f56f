"""Every plot."""

from cache_gym.moved import names_from

__getattr__ = names_from(__name__, "canvas")
