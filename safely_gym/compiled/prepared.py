"""Prepared calls: `functools.partial` for compiled functions.

Numba checks and converts every array of every argument at every call, which for the solver's
dozens of arrays takes a tenth of a planning step. A prepared call does that once. Another kernel
can also run it without knowing its function or its arguments, so the solver is compiled once,
whatever costs and constraints it is given.
"""

import pkgutil
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from safely_gym.compiled import kernel

_BYTES = ir.IntType(8).as_pointer()


class PreparedCall:
    """An `@inlined` function with its arguments. It returns a number or nothing.

    Numbers among the arguments are fixed for good. Arrays are not copied: write into them to give
    the function new input. No array may be a view of another, which a pickle would separate.
    """

    def __init__(self, function: Callable, *arguments: Any) -> None:
        self._function = function
        self._arguments = arguments  # keeps the arrays alive
        write = _writer(function)
        words_needed = write(np.zeros(0, dtype=np.int64), arguments)
        self._memory = np.zeros(words_needed, dtype=np.int64)
        write(self._memory, arguments)
        self.address: int = self._memory.ctypes.data  # what `run_prepared` takes

    def __call__(self) -> float:
        return _run(self.address)

    def __reduce__(self) -> tuple[Callable, tuple]:
        name = f"{self._function.__module__}:{self._function.__qualname__}"
        return _prepare_by_name, (name, *self._arguments)


def _prepare_by_name(name: str, *arguments: Any) -> PreparedCall:
    return PreparedCall(pkgutil.resolve_name(name), *arguments)


@intrinsic
def run_prepared(_: Any, address: Any) -> Any:
    """In a kernel: run the `PreparedCall` at `address`, and return its number."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        entry_type = context.call_conv.get_function_type(types.float64, [types.voidptr])
        memory = builder.inttoptr(arguments[0], _BYTES)
        entry = builder.load(builder.bitcast(memory, entry_type.as_pointer().as_pointer()))
        status, result = context.call_conv.call_function(
            builder, entry, types.float64, [types.voidptr], [memory]
        )
        with cgutils.if_unlikely(builder, status.is_error):
            context.call_conv.return_status_propagate(builder, status)
        return result

    return types.float64(types.int64), generate


@kernel
def _run(address: int) -> float:
    return run_prepared(address)


@cache
def _writer(function: Any) -> Callable:
    """A kernel that stores an entry point for `function`, and after it the arguments.

    One compilation makes the code that stores and the code that loads, so their types agree. The
    kernel returns the words of memory that it needs, and writes nothing if it has fewer.
    """

    @intrinsic
    def store(typing_context: Any, memory_type: Any, values_type: Any) -> Any:
        function_type = typing_context.resolve_value_type(function)
        call = typing_context.resolve_function_type(function_type, tuple(values_type), {})

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            layout = ir.LiteralStructType([_BYTES, arguments[1].type])
            entry = _define_entry(context, builder.module, function_type, call, values_type, layout)
            memory = context.make_array(memory_type)(context, builder, arguments[0])
            words = context.get_constant(types.int64, context.get_abi_sizeof(layout) // 8 + 1)
            with builder.if_then(builder.icmp_signed(">=", memory.nitems, words)):
                stored = cgutils.make_anonymous_struct(
                    builder, [builder.bitcast(entry, _BYTES), arguments[1]]
                )
                builder.store(stored, builder.bitcast(memory.data, layout.as_pointer()))
            return words

        return types.int64(memory_type, values_type), generate

    def write(memory: Any, values: Any) -> int:
        return store(memory, values)

    # The cache files a kernel under its name, and watches the module that the name is from.
    write.__module__ = function.__module__
    write.__qualname__ = f"{function.__qualname__}.prepared"
    return kernel(write)


def _define_entry(
    context: Any, module: Any, function_type: Any, call: Any, values_type: Any, layout: Any
) -> Any:
    """An LLVM function that loads the stored arguments and calls the prepared function."""
    entry_type = context.call_conv.get_function_type(types.float64, [types.voidptr])
    entry = ir.Function(module, entry_type, module.get_unique_name("prepared_entry"))
    entry.linkage = "internal"
    builder = ir.IRBuilder(entry.append_basic_block())
    [memory] = context.call_conv.get_arguments(entry)
    stored = builder.load(builder.bitcast(memory, layout.as_pointer()))
    values = cgutils.unpack_tuple(builder, builder.extract_value(stored, 1), len(values_type))
    result = context.get_function(function_type, call)(builder, values)
    if call.return_type == types.none:
        number = context.get_constant(types.float64, 0.0)
    else:
        number = context.cast(builder, result, call.return_type, types.float64)
    context.call_conv.return_value(builder, number)
    return entry
