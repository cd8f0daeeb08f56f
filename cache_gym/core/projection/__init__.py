"""Making a configuration fit the capacity: projections, rounding, and the action modes."""

from cache_gym.moved import names_from

__getattr__ = names_from(__name__, "dense")
