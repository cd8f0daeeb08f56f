"""The space of request counts."""

from typing import Any

import numpy as np
from gymnasium import spaces

from cache_gym.errors import CacheGymError


class CountSpace(spaces.Box):
    """Counts from 0 to the episode's length.

    It equals the counts of any other episode length, so a model loads on episodes longer or shorter than its own.
    """

    def __eq__(self, other: object) -> bool:
        if isinstance(other, spaces.Box) and holds_counts(other):
            return self.shape == other.shape and self.dtype == other.dtype
        return super().__eq__(other)


CountSpace.__name__ = "Box"  # some RL libraries tell spaces apart by the name of their class


def holds_counts(space: spaces.Space) -> bool:
    """Whether a space is that of request counts. Models of format 1 have them as a plain `Box` of float64."""
    if isinstance(space, CountSpace):
        return True
    if type(space) is not spaces.Box or space.dtype != np.float64 or space.low.any():
        return False
    horizon = float(space.high.max())  # a horizon of 1 is taken for counts that were rescaled
    return horizon > 1 and horizon.is_integer() and space.high.min() == horizon


def count_type(dtype: Any) -> type[np.floating]:
    """The `dtype` argument of an environment, checked."""
    try:
        chosen = np.dtype(dtype).type
    except TypeError:
        chosen = None
    if chosen not in (np.float32, np.float64):
        raise CacheGymError(
            f"dtype must be 'float32' or 'float64', or NumPy's type of that name; got {dtype!r}."
        )
    return chosen
