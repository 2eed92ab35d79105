"""Dot products and sums of vectors whose length is a multiple of `LANES`.

The solver spends its time in these, on vectors of a few dozen numbers. Numba's own loops check
for overlap and for a remainder on every call, which costs as much as the arithmetic.
They are compiled into their callers, and so count as source for the cache of safely_gym.compiled.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 8

_BLOCK = ir.VectorType(ir.DoubleType(), LANES)
_FLAGS = ("contract",)


def _blocks(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(data, _BLOCK.as_pointer())


def _each_block(builder: Any, length: Any) -> Any:
    return cgutils.for_range(builder, builder.udiv(length, length.type(LANES)))


@intrinsic
def dot(_: Any, a: Any, b: Any, length: Any) -> Any:
    """a[:length] · b[:length], for contiguous float64 vectors."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first, second = (_blocks(context, builder, signature.args[i], arguments[i]) for i in (0, 1))
        total = cgutils.alloca_once_value(builder, _BLOCK(None))
        with _each_block(builder, arguments[2]) as loop:
            x, y = (builder.load(builder.gep(v, [loop.index]), align=8) for v in (first, second))
            product = builder.fmul(x, y, flags=_FLAGS)
            builder.store(builder.fadd(builder.load(total), product, flags=_FLAGS), total)
        block = builder.load(total)
        parts = [builder.extract_element(block, ir.IntType(32)(i)) for i in range(LANES)]
        while len(parts) > 1:
            half = len(parts) // 2
            parts = [builder.fadd(x, y) for x, y in zip(parts[:half], parts[half:], strict=True)]
        return parts[0]

    return types.float64(types.float64[::1], types.float64[::1], types.int64), generate


@intrinsic
def add(_: Any, total: Any, scale: Any, part: Any, length: Any) -> Any:
    """total[:length] += scale · part[:length], for contiguous float64 vectors."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums, parts = (_blocks(context, builder, signature.args[i], arguments[i]) for i in (0, 2))
        scales = _BLOCK(None)
        for i in range(LANES):
            scales = builder.insert_element(scales, arguments[1], ir.IntType(32)(i))
        with _each_block(builder, arguments[3]) as loop:
            place = builder.gep(sums, [loop.index])
            term = builder.load(builder.gep(parts, [loop.index]), align=8)
            term = builder.fmul(scales, term, flags=_FLAGS)
            builder.store(
                builder.fadd(builder.load(place, align=8), term, flags=_FLAGS), place, align=8
            )
        return context.get_dummy_value()

    vector = types.float64[::1]
    return types.none(vector, types.float64, vector, types.int64), generate
