"""`StateList`: many states for one call of a kernel, each with arrays of its own sizes.

A state is a named tuple of arrays, whole numbers or further states. The kernel is given one table of their
addresses, so the call costs the same however many arrays they have.
"""

from collections.abc import Iterator
from typing import Any, Generic, TypeVar

import numba
import numpy as np
from numba import types
from numba.extending import NativeValue, intrinsic, models, register_model, unbox

State = TypeVar("State")


class StateList(Generic[State]):
    """`count` states of one type. Kernels read them with `state_at`, which checks nothing: set each one first."""

    def __init__(self, count: int) -> None:
        self._states: list[Any] = [None] * count
        self._table: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self._states)

    def __getitem__(self, position: int) -> State:
        return self._states[position]

    def __setitem__(self, position: int, state: State) -> None:
        kind = _StateListType(numba.typeof(state))
        words = list(_words_of(state))
        if self._table is None:
            self._table = np.zeros((len(self), len(words)), np.intp)
            self._numba_type_ = kind
            self.address = self._table.ctypes.data
        if kind != self._numba_type_:
            raise TypeError(f"This list holds {self._numba_type_}, not {kind}.")
        self._states[position] = state
        self._table[position] = words

    def __getstate__(self) -> list[Any]:
        return self._states

    def __setstate__(self, states: list[Any]) -> None:
        """A copy's arrays are at other addresses."""
        self._states = [None] * len(states)
        self._table = None
        for position, state in enumerate(states):
            if state is not None:
                self[position] = state


def _words_of(state: Any) -> Iterator[int]:
    """A state as numba lays it out in memory. An array's first two words name its owners, which kernels ignore."""
    if isinstance(state, np.ndarray):
        yield from (0, 0, state.size, state.itemsize, state.ctypes.data, *state.shape, *state.strides)
    elif isinstance(state, StateList):
        yield state.address
    elif state is None:
        yield 0
    elif type(state) is int:
        yield state
    else:
        for part in state:
            yield from _words_of(part)


class _StateListType(types.Type):
    def __init__(self, state: Any) -> None:
        self.state = state
        super().__init__(name=f"StateList({state})")

    @property
    def key(self) -> Any:
        return self.state


@register_model(_StateListType)
class _StateListModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _StateListType) -> None:
        super().__init__(manager, kind, manager.lookup(types.intp).get_value_type())


@unbox(_StateListType)
def _unbox_address(kind: _StateListType, state_list: Any, boxing: Any) -> NativeValue:
    address = boxing.pyapi.object_getattr_string(state_list, "address")
    native = boxing.unbox(types.intp, address)
    boxing.pyapi.decref(address)
    return native


@intrinsic
def state_at(typing_context: Any, states: Any, position: Any) -> Any:
    """`states[position]`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        table = builder.inttoptr(arguments[0], context.get_data_type(states.state).as_pointer())
        return context.unpack_value(builder, states.state, builder.gep(table, [arguments[1]]))

    return (states.state(states, types.intp), generate) if isinstance(states, _StateListType) else None
