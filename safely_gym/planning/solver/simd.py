"""Dot products and sums of vectors whose length is a multiple of `BLOCK_SIZE`, as SIMD code.

The solver spends its time in these, on vectors of a few dozen numbers. Numba's own loops check
for overlap and for a remainder on every call, which costs as much as the arithmetic.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

BLOCK_SIZE = 8

_BLOCK = ir.VectorType(ir.DoubleType(), BLOCK_SIZE)
_VECTOR = types.float64[::1]
_FLAGS = ("contract",)


def _blocks(context: Any, builder: Any, array: Any) -> Any:
    data = context.make_array(_VECTOR)(context, builder, array).data
    return builder.bitcast(data, _BLOCK.as_pointer())


def _each_block(builder: Any, length: Any) -> Any:
    return cgutils.for_range(builder, builder.udiv(length, length.type(BLOCK_SIZE)))


@intrinsic
def dot(_: Any, a: Any, b: Any, length: Any) -> Any:
    """a[:length] · b[:length], for contiguous float64 vectors."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = _blocks(context, builder, arguments[0])
        second = _blocks(context, builder, arguments[1])
        total = cgutils.alloca_once_value(builder, _BLOCK(None))
        with _each_block(builder, arguments[2]) as loop:
            x = builder.load(builder.gep(first, [loop.index]), align=8)
            y = builder.load(builder.gep(second, [loop.index]), align=8)
            product = builder.fmul(x, y, flags=_FLAGS)
            builder.store(builder.fadd(builder.load(total), product, flags=_FLAGS), total)
        block = builder.load(total)
        parts = [builder.extract_element(block, ir.IntType(32)(i)) for i in range(BLOCK_SIZE)]
        while len(parts) > 1:
            half = len(parts) // 2
            parts = [builder.fadd(x, y) for x, y in zip(parts[:half], parts[half:], strict=True)]
        return parts[0]

    return types.float64(_VECTOR, _VECTOR, types.int64), generate


@intrinsic
def add(_: Any, total: Any, scale: Any, part: Any, length: Any) -> Any:
    """total[:length] += scale · part[:length], for contiguous float64 vectors."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums = _blocks(context, builder, arguments[0])
        parts = _blocks(context, builder, arguments[2])
        scales = _BLOCK(None)
        for i in range(BLOCK_SIZE):
            scales = builder.insert_element(scales, arguments[1], ir.IntType(32)(i))
        with _each_block(builder, arguments[3]) as loop:
            place = builder.gep(sums, [loop.index])
            term = builder.load(builder.gep(parts, [loop.index]), align=8)
            term = builder.fmul(scales, term, flags=_FLAGS)
            builder.store(
                builder.fadd(builder.load(place, align=8), term, flags=_FLAGS), place, align=8
            )
        return context.get_dummy_value()

    return types.none(_VECTOR, types.float64, _VECTOR, types.int64), generate
