import copy
from typing import NamedTuple

import numpy as np
import pytest

from cache_gym.core.jit.compiled import kernel
from cache_gym.core.jit.state_list import StateList, state_at


class Inner(NamedTuple):
    table: np.ndarray
    nothing: None


class Outer(NamedTuple):
    inner: Inner
    total: np.ndarray


@kernel
def add_up(states, count):
    for position in range(count):
        state = state_at(states, position)
        for row in range(len(state.inner.table)):
            state.total[0] += state.inner.table[row, -1]


def state(rows, columns, dtype=np.float32):
    return Outer(Inner(np.arange(rows * columns, dtype=dtype).reshape(rows, columns), None), np.zeros(1))


def test_a_kernel_works_on_each_states_own_arrays_and_a_copy_on_its_own():
    states = StateList(2)
    states[0], states[1] = state(2, 3), state(4, 2)
    twin = copy.deepcopy(states)
    add_up(states, 2)
    add_up(twin, 1)
    assert [states[0].total, states[1].total, twin[0].total, twin[1].total] == [7, 16, 7, 0]


def test_a_state_of_another_type_is_refused():
    states = StateList(1)
    states[0] = state(2, 2)
    with pytest.raises(TypeError, match="float64"):
        states[0] = state(2, 2, np.float64)
