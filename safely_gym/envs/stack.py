"""Small arrays on a kernel's stack.

The compiler must assume that the arrays which a kernel is handed overlap, so it reloads after
every store. It knows that these do not, and keeps them in registers.
"""

import math
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array


@intrinsic
def stack_array(typing_context: Any, sizes: Any) -> Any:
    """Unset float64s. `sizes` holds one tuple for each axis, as long as that axis."""
    shape = [len(axis) for axis in sizes]
    array_type = types.Array(types.float64, len(shape), "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def constant(value: int) -> Any:
            return context.get_constant(types.intp, value)

        number = context.get_data_type(types.float64)
        array = context.make_array(array_type)(context, builder)
        populate_array(
            array,
            data=cgutils.alloca_once(builder, number, size=math.prod(shape)),
            shape=[constant(size) for size in shape],
            strides=[constant(8 * math.prod(shape[axis + 1 :])) for axis in range(len(shape))],
            itemsize=constant(8),
            meminfo=None,
        )
        return array._getvalue()

    return array_type(sizes), generate
