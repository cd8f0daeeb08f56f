"""A step of Adam (Kingma and Ba 2015), inside a kernel."""

from typing import Any

import numpy as np

from cache_gym.core.jit.compiled import inlined
from cache_gym.core.jit.simd import load, multiply_add, square_root, store, total, zeros

_MOMENTUM = 0.9
_SQUARE_MOMENTUM = 0.999
_EPSILON = 1e-3


@inlined
def adam_step(table: np.ndarray, work: Any, rate: float) -> bool:
    """Move a table of weights. Returns whether they are still finite.

    :param work: has the `gradient` and its running `mean` and `mean_square`, shaped like the table, and `steps`.
    """
    work.steps[0] += 1
    pace = rate / (1 - _MOMENTUM ** float(work.steps[0]))
    square_scale = 1 / (1 - _SQUARE_MOMENTUM ** float(work.steps[0]))
    checksum = zeros(16)
    for position in range(0, table.size, 16):
        gradient = load(work.gradient, position, 16)
        # The tiny terms keep the means of a dead unit from becoming subnormal, which is very slow.
        mean = load(work.mean, position, 16) * _MOMENTUM + multiply_add(gradient, 1 - _MOMENTUM, 1e-20)
        square = multiply_add(gradient * gradient, 1 - _SQUARE_MOMENTUM, 1e-20)
        square = multiply_add(load(work.mean_square, position, 16), _SQUARE_MOMENTUM, square)
        weights = load(table, position, 16) - mean * pace / (square_root(square * square_scale) + _EPSILON)
        store(work.mean, position, mean)
        store(work.mean_square, position, square)
        store(table, position, weights)
        checksum = checksum + weights
    return abs(total(checksum)) < np.inf
