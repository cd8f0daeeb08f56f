"""Vectors of float32 for kernels, which LLVM maps onto whatever vector instructions the processor has.

numba vectorises a loop only if it can prove that arrays do not overlap, and keeps no sums in registers. A `Lanes`
value of a fixed width does. It takes +, −, * and /, with another of its width or with a number.
A width must be a constant, and an array must be contiguous. Positions count from its start, and are not checked.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from cache_gym.core.jit.compiled import inlined

Vector = Any
"""A `Lanes` value, in annotations."""

_FLOAT, _INT = ir.FloatType(), ir.IntType(32)


class Lanes(types.Type):
    """numba's type of a vector of `width` floats."""

    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(name=f"Lanes({width})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(_FLOAT, lanes.width))


def _shuffle(builder: Any, vector: Any, positions: Any) -> Any:
    listed = list(positions)
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INT, len(listed)), listed))


def _spread(context: Any, builder: Any, value: Any, kind: Any, width: int) -> Any:
    """A vector as it is, or a number in every lane."""
    if isinstance(kind, Lanes):
        return value
    number = context.cast(builder, value, kind, types.float32)
    single = builder.insert_element(ir.Constant(ir.VectorType(_FLOAT, 1), None), number, _INT(0))
    return _shuffle(builder, single, [0] * width)


def _address(context: Any, builder: Any, array_type: Any, array: Any, position: Any, width: int) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [position]), ir.VectorType(_FLOAT, width).as_pointer())


def _holds_floats(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


@intrinsic(prefer_literal=True)
def load(typing_context: Any, array: Any, position: Any, width: Any) -> Any:
    """`array.flat[position : position + width]`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, array, arguments[0], arguments[1], width.literal_value)
        return builder.load(address, align=4, typ=ir.VectorType(_FLOAT, width.literal_value))

    if not _holds_floats(array) or not isinstance(width, types.IntegerLiteral):
        return None
    return Lanes(width.literal_value)(array, types.intp, width), generate


@intrinsic
def load_like(typing_context: Any, array: Any, position: Any, model: Any) -> Any:
    """`load`, with the width of another vector."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(
            _address(context, builder, array, arguments[0], arguments[1], model.width),
            align=4,
            typ=arguments[2].type,
        )

    return (model(array, types.intp, model), generate) if _holds_floats(array) else None


@intrinsic
def scalar(typing_context: Any, array: Any, position: Any) -> Any:
    """`array.flat[position]`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        return builder.load(builder.gep(data, [arguments[1]]), typ=_FLOAT)

    return (types.float32(array, types.intp), generate) if _holds_floats(array) else None


@intrinsic
def store(typing_context: Any, array: Any, position: Any, vector: Any) -> Any:
    """Write a vector into `array.flat`, from `position` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(
            arguments[2], _address(context, builder, array, arguments[0], arguments[1], vector.width), align=4
        )
        return context.get_dummy_value()

    return (
        (types.void(array, types.intp, vector), generate) if _holds_floats(array) and array.mutable else None
    )


@intrinsic(prefer_literal=True)
def zeros(typing_context: Any, width: Any) -> Any:
    """A vector of zeros."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return ir.Constant(ir.VectorType(_FLOAT, width.literal_value), None)

    return (Lanes(width.literal_value)(width), generate) if isinstance(width, types.IntegerLiteral) else None


@intrinsic
def total(typing_context: Any, vector: Any) -> Any:
    """The sum of the lanes, in a fixed order. The width must be a power of 2."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        summed = arguments[0]
        half = vector.width // 2
        while half:
            summed = builder.fadd(
                _shuffle(builder, summed, range(half)), _shuffle(builder, summed, range(half, 2 * half))
            )
            half //= 2
        return builder.extract_element(summed, _INT(0))

    return types.float32(vector), generate


@intrinsic
def lowest_lane(typing_context: Any, vector: Any) -> Any:
    """The lowest of the lanes, none of which may be NaN."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_FLOAT, [arguments[0].type])
        name = f"llvm.vector.reduce.fmin.v{vector.width}f32"
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, name), arguments, fastmath=["nnan"]
        )

    return types.float32(vector), generate


@intrinsic
def lanes_at_most(typing_context: Any, vector: Any, limit: Any) -> Any:
    """A bit for each lane that is at most `limit`. The first lane has the lowest bit."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        limits = _spread(context, builder, arguments[1], limit, vector.width)
        flags = builder.fcmp_ordered("<=", arguments[0], limits)
        return builder.zext(builder.bitcast(flags, ir.IntType(vector.width)), ir.IntType(64))

    return types.int64(vector, limit), generate


def _lane_by_lane(operation: Callable[..., Any], *kinds: Any) -> Any:
    """The signature and code of an operation on vectors, among which may be numbers."""
    (width,) = {kind.width for kind in kinds if isinstance(kind, Lanes)}

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, kinds, strict=True)
        return operation(builder, *(_spread(context, builder, value, kind, width) for value, kind in pairs))

    return Lanes(width)(*kinds), generate


def _call(name: str, builder: Any, *vectors: Any) -> Any:
    kind = vectors[0].type
    signature = ir.FunctionType(kind, [kind] * len(vectors))
    return builder.call(
        cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{kind.count}f32"), vectors
    )


@intrinsic
def multiply_add(typing_context: Any, one: Any, other: Any, addend: Any) -> Any:
    """one · other + addend."""
    return _lane_by_lane(lambda *given: _call("fmuladd", *given), one, other, addend)


@intrinsic
def square_root(typing_context: Any, vector: Any) -> Any:
    """Each lane's square root."""
    return _lane_by_lane(lambda *given: _call("sqrt", *given), vector)


@intrinsic
def where_above(typing_context: Any, one: Any, other: Any, chosen: Any, otherwise: Any) -> Any:
    """`chosen` where `one` is above `other`, and elsewhere `otherwise`."""

    def choose(builder: Any, left: Any, right: Any, *choices: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", left, right), *choices)

    return _lane_by_lane(choose, one, other, chosen, otherwise)


@intrinsic
def _floor(typing_context: Any, vector: Any) -> Any:
    return _lane_by_lane(lambda *given: _call("floor", *given), vector)


@intrinsic
def _from_bits(typing_context: Any, vector: Any) -> Any:
    """The floats whose bits are these whole numbers."""

    def convert(builder: Any, whole: Any) -> Any:
        return builder.bitcast(builder.fptosi(whole, ir.VectorType(_INT, vector.width)), whole.type)

    return _lane_by_lane(convert, vector)


@intrinsic
def _exponent(typing_context: Any, vector: Any) -> Any:
    """floor(log₂) of positive floats."""

    def extract(builder: Any, floats: Any) -> Any:
        whole = ir.VectorType(_INT, vector.width)
        biased = builder.lshr(builder.bitcast(floats, whole), ir.Constant(whole, [23] * vector.width))
        return builder.sitofp(builder.sub(biased, ir.Constant(whole, [127] * vector.width)), floats.type)

    return _lane_by_lane(extract, vector)


def _define_operator(symbol: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def apply(typing_context: Any, one: Any, other: Any) -> Any:
        return _lane_by_lane(lambda builder, *vectors: getattr(builder, instruction)(*vectors), one, other)

    @overload(symbol, jit_options={"forceinline": True, "_nrt": False})
    def choose(one, other):  # type: ignore[no-untyped-def]  # numba compares this signature with the lambda's
        if isinstance(one, Lanes) or isinstance(other, Lanes):
            return lambda one, other: apply(one, other)
        return None


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


@inlined
def at_least(vector: Vector, low: Any) -> Vector:
    """Each lane, raised to `low`. A NaN stays one."""
    return where_above(low, vector, low, vector)


@inlined
def clip(vector: Vector, low: Any, high: Any) -> Vector:
    """Each lane, brought between `low` and `high`. A NaN stays one."""
    return at_least(where_above(vector, high, high, vector), low)


@inlined
def _whole_power_of_2(exponent: Vector) -> Vector:
    return _from_bits((exponent + 127) * 2**23)


@inlined
def exp2(vector: Vector) -> Vector:
    """2 to each lane's power, within 2 parts in 10⁵. Powers are kept from −60 to 60."""
    power = clip(vector, -60, 60)
    whole = _floor(power + 0.5)
    x = (power - whole) * math.log(2)
    series = multiply_add(multiply_add(multiply_add(x, 1 / 120, 1 / 24), x, 1 / 6), x, 1 / 2)
    return multiply_add(multiply_add(series, x, 1), x, 1) * _whole_power_of_2(
        where_above(whole, -61, whole, 0)
    )


@inlined
def log2(vector: Vector) -> Vector:
    """The logarithm of each lane, which must be positive, within 2·10⁻⁵."""
    whole = _exponent(vector * math.sqrt(2))
    rest = vector * _whole_power_of_2(0 - whole)
    ratio = (rest - 1) / (rest + 1)
    square = ratio * ratio
    series = multiply_add(multiply_add(square, 1 / 5, 1 / 3), square, 1)
    return multiply_add(series * ratio, 2 / math.log(2), whole)


@inlined
def weighted_rows(
    start: Vector, rows: np.ndarray, first: int, count: int, weights: np.ndarray, at: int, step: int
) -> Vector:
    """`start` plus `count` rows from row `first`, each times its weight: `weights.flat[at + i · step]`.

    It reads as many columns as `start` has lanes.
    """
    summed = start
    for i in range(count):
        summed = multiply_add(
            load_like(rows, (first + i) * rows.shape[-1], start), scalar(weights, at + i * step), summed
        )
    return summed


def aligned(*shape: int) -> np.ndarray:
    """Zeros that start on a cache line. Vectors load from any array, but much faster from one of these."""
    size = math.prod(shape)
    room = np.zeros(size + 16, np.float32)
    start = -room.ctypes.data % 64 // 4
    return room[start : start + size].reshape(shape)
