"""A vector of 32 bytes for numba kernels.

Every operation is one of LLVM's generic ones, so the same kernel becomes AVX2 on x86 and NEON on a Pi.
Loads and stores take a packed uint8 array whose last axis is the lanes, and check no bounds.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 32
_VECTOR = ir.VectorType(ir.IntType(8), LANES)


class Bytes(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"Bytes{LANES}")


@register_model(Bytes)
class _BytesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_BYTES = Bytes()


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    indices = cgutils.unpack_tuple(builder, arguments[1])
    flat = context.get_constant(types.intp, 0)
    sides = cgutils.unpack_tuple(builder, array.shape)[:-1]
    for side, index, kind in zip(sides, indices, signature.args[1], strict=True):
        flat = builder.add(builder.mul(flat, side), context.cast(builder, index, kind, types.intp))
    return builder.gep(builder.bitcast(array.data, _VECTOR.as_pointer()), [flat])


def _call(builder: Any, name: str, *operands: Any) -> Any:
    shape = ir.FunctionType(_VECTOR, [_VECTOR] * len(operands))
    return builder.call(cgutils.get_or_insert_function(builder.module, shape, f"{name}.v{LANES}i8"), operands)


def _pick(builder: Any, first: Any, second: Any, lanes: Any) -> Any:
    """Lanes of the two vectors laid end to end."""
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(ir.IntType(32), LANES), [*lanes]))


@intrinsic
def _load(typing: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=1)

    return _BYTES(array, index), emit


@intrinsic
def _store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=1)
        return context.get_dummy_value()

    return types.none(array, index, _BYTES), emit


@intrinsic
def _gather(typing: Any, array: Any, start: Any, step: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        pointer, vector = builder.gep(data, [arguments[1]]), ir.Constant(_VECTOR, None)
        for lane in range(LANES):
            vector = builder.insert_element(vector, builder.load(pointer), ir.IntType(32)(lane))
            pointer = builder.gep(pointer, [arguments[2]])
        return vector

    return _BYTES(array, types.intp, types.intp), emit


@intrinsic
def _splat(typing: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        byte = context.cast(builder, arguments[0], signature.args[0], types.uint8)
        first = builder.insert_element(ir.Constant(_VECTOR, None), byte, ir.IntType(32)(0))
        return _pick(builder, first, first, [0] * LANES)

    return _BYTES(value), emit


@intrinsic
def _choose(typing: Any, mask: Any, if_set: Any, if_clear: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(
            builder.icmp_signed("<", arguments[0], ir.Constant(_VECTOR, None)), *arguments[1:]
        )

    return _BYTES(_BYTES, _BYTES, _BYTES), emit


def _binary(operation: Callable[[Any, Any, Any], Any]) -> Any:
    @intrinsic
    def apply(typing: Any, first: Any, second: Any) -> Any:
        return _BYTES(_BYTES, _BYTES), lambda context, builder, signature, pair: operation(builder, *pair)

    return apply


def _average(builder: Any, first: Any, second: Any) -> Any:
    """In the form that LLVM turns into one instruction."""
    wide = ir.VectorType(ir.IntType(16), LANES)
    one, total = (
        ir.Constant(wide, [1] * LANES),
        builder.add(builder.zext(first, wide), builder.zext(second, wide)),
    )
    return builder.trunc(builder.lshr(builder.add(total, one), one), _VECTOR)


def _difference(builder: Any, first: Any, second: Any) -> Any:
    return builder.sub(_call(builder, "llvm.umax", first, second), _call(builder, "llvm.umin", first, second))


load: Any = _load  # (array, a tuple that indexes all its axes but the last)
store: Any = _store  # (array, such a tuple, vector)
gather: Any = _gather  # (any packed uint8 array, the first byte's place in it, the step to the next)
splat: Any = _splat  # the low byte of an integer, in every lane
choose: Any = _choose  # (mask, where it is 255, where it is 0)
minimum = _binary(lambda builder, a, b: _call(builder, "llvm.umin", a, b))
average = _binary(_average)  # rounds up
difference = _binary(_difference)  # without its sign
add = _binary(lambda builder, a, b: builder.add(a, b))  # wraps around
subtract = _binary(lambda builder, a, b: builder.sub(a, b))  # wraps around
excess = _binary(lambda builder, a, b: _call(builder, "llvm.usub.sat", a, b))  # a − b, stopping at 0
hamming = _binary(lambda builder, a, b: _call(builder, "llvm.ctpop", builder.xor(a, b)))
# 255 where true and 0 where false, so subtracting the result counts by one
at_most = _binary(lambda builder, a, b: builder.sext(builder.icmp_unsigned("<=", a, b), _VECTOR))
equal = _binary(lambda builder, a, b: builder.sext(builder.icmp_unsigned("==", a, b), _VECTOR))
# Each lane takes its neighbour's value. The second vector fills the lane that has no such neighbour.
from_previous = _binary(lambda builder, a, fill: _pick(builder, fill, a, range(LANES - 1, 2 * LANES - 1)))
from_next = _binary(lambda builder, a, fill: _pick(builder, a, fill, range(1, LANES + 1)))
