"""Means over seeds, with their uncertainty."""

import numpy as np
from numpy.typing import ArrayLike


def mean_and_interval(samples: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The mean along the first axis, and the half-width of its 95% Student interval (NaN for one sample)."""
    from scipy.special import stdtrit

    values = np.asarray(samples, np.float64)
    count = len(values)
    # Measured from the first sample, so that equal samples give their own value and a width of exactly 0.
    offsets = values - values[0]
    mean = values[0] + offsets.mean(axis=0)
    if count < 2:
        return mean, np.full_like(mean, np.nan)
    return mean, stdtrit(count - 1, 0.975) * offsets.std(axis=0, ddof=1) / np.sqrt(count)
