"""This module keeps 32 single-precision numbers in SIMD registers, inside compiled kernels.

Numba vectorises a loop over memory, but never keeps its running sums in registers. These few
operations do, in portable LLVM, and make the search for the best alpha vector several times faster.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

WIDTH = 32
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)


class _SimdType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Simd")


@register_model(_SimdType)
class _SimdModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_simd = _SimdType()


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order)
    return builder.shuffle_vector(vector, vector, mask)


def _broadcast(builder: Any, number: Any) -> Any:
    first = builder.insert_element(ir.Constant(_VECTOR, None), number, ir.IntType(32)(0))
    return _shuffle(builder, first, [0] * WIDTH)


@intrinsic
def zeros(_: Any) -> Any:
    """Return `WIDTH` zeros."""
    return _simd(), lambda *_: ir.Constant(_VECTOR, None)


@intrinsic
def add(_: Any, one: Any, other: Any) -> Any:
    """Return the sum of two SIMD vectors, entry by entry."""
    return _simd(_simd, _simd), lambda _, builder, __, values: builder.fadd(*values)


@intrinsic
def add_scaled(_: Any, total: Any, weight: Any, array: Any, offset: Any) -> Any:
    """Return `total + weight * array[offset : offset + WIDTH]`, for a contiguous float32 array."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[2]).data
        address = builder.bitcast(builder.gep(data, [values[3]]), _VECTOR.as_pointer())
        loaded, fused = builder.load(address, align=4), ("contract",)
        product = builder.fmul(_broadcast(builder, values[1]), loaded, flags=fused)
        return builder.fadd(values[0], product, flags=fused)

    return _simd(_simd, types.float32, array, types.int64), build


@intrinsic
def largest(_: Any, numbers: Any) -> Any:
    """Return the largest entry of a SIMD vector."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, width = values[0], WIDTH
        while (width := width // 2) > 0:
            low = _shuffle(builder, vector, list(range(width)))
            high = _shuffle(builder, vector, list(range(width, 2 * width)))
            vector = builder.select(builder.fcmp_ordered(">", low, high), low, high)
        return builder.extract_element(vector, ir.IntType(32)(0))

    return types.float32(_simd), build


@intrinsic
def position(_: Any, numbers: Any, number: Any) -> Any:
    """Return the index of the first entry that equals the number. There must be one."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        equal = builder.fcmp_ordered("==", values[0], _broadcast(builder, values[1]))
        return builder.cttz(builder.bitcast(equal, ir.IntType(WIDTH)), ir.IntType(1)(0))

    return types.uint32(_simd, types.float32), build
