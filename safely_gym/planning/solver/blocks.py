"""Dot products and sums, on vectors that are padded with zeros to whole blocks.

The solver spends its time in these, on a few dozen numbers. The compiler turns whole blocks into
SIMD instructions.
"""

from typing import Any

from safely_gym.arrays import Floats
from safely_gym.compiled import inlined

BLOCK_SIZE = 8


def padded(size: Any) -> Any:
    """`size`, rounded up to whole blocks."""
    return (size + BLOCK_SIZE - 1) & -BLOCK_SIZE


whole_blocks = inlined(padded)  # the same, for kernels


@inlined
def dot(a: Floats, b: Floats, length: int) -> float:
    """a[:length] · b[:length]."""
    total = 0.0
    for i in range(length):
        total += a[i] * b[i]
    return total


@inlined
def add(total: Floats, scale: float, part: Floats, length: int) -> None:
    """total[:length] += scale · part[:length]."""
    for i in range(length):
        total[i] += scale * part[i]
