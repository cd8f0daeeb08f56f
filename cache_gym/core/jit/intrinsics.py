"""Machine operations that numba does not offer."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from cache_gym.core.jit.compiled import Index, inlined


@intrinsic
def float_bits(typing_context: Any, value: Any) -> Any:
    """A float64's bits as an int64. For positive floats it rises with the value, like a logarithm."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.IntType(64))

    return types.int64(types.float64), generate


@intrinsic
def highest_bit(typing_context: Any, value: Any) -> Any:
    """The position of a positive integer's highest 1."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.sub(arguments[0].type(63), builder.ctlz(arguments[0], cgutils.true_bit))

    return types.int64(types.int64), generate


@intrinsic
def preload(typing_context: Any, array: Any, index: Any) -> Any:
    """Ask the processor to start loading `array[index]`. It changes no result."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind)
        # A record may span cache lines.
        for offset in range(0, context.get_abi_sizeof(data.type.pointee), 64):
            line = builder.gep(address, [cgutils.int32_t(offset)])
            builder.call(function, [line, *map(cgutils.int32_t, (1, 3, 1))])
        return context.get_dummy_value()

    return types.void(array, types.intp), generate


@inlined
def look_ahead(table: np.ndarray, files: np.ndarray, i: Index) -> None:
    """While `files[i]` is served, start loading a later file's entry, if the table is large."""
    later = np.uint64(i) + np.uint64(24)
    if table.nbytes > 1 << 18 and later < np.uint64(len(files)):
        preload(table, files[later])


@intrinsic
def select(typing_context: Any, condition: Any, if_true: Any, if_false: Any) -> Any:
    """One of two integers, marked as unpredictable so that the compiler does not turn the choice into a branch."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        chosen = builder.select(*arguments)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    return types.int64(types.boolean, types.int64, types.int64), generate
