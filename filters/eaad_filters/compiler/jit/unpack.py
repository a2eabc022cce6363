"""Turns a kernel's packed words back into arrays and numbers."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from eaad_filters.compiler.jit.instructions import WORD


def unpacking(function: Callable[..., None], kinds: tuple[Any, ...]) -> Callable[..., None]:
    """`kinds` holds "q" for an integer, "d" for a float and (dtype, rank) for an array."""
    argument_types = types.Tuple([_numba_type(kind) for kind in kinds])

    @intrinsic
    def unpack(typing_context: Any, words: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            places = iter(range(2**16))

            def next_word() -> Any:
                return builder.load(builder.gep(arguments[0], [WORD(next(places))]))

            values = [_take(context, builder, kind, next_word) for kind in argument_types]
            return context.make_tuple(builder, argument_types, values)

        return argument_types(words), emit

    return lambda words: function(*unpack(words))


def _numba_type(kind: Any) -> Any:
    if isinstance(kind, str):
        return types.int64 if kind == "q" else types.float64
    dtype, rank = kind
    return types.Array(numba.from_dtype(np.dtype(dtype)), rank, "C")


def _take(context: Any, builder: Any, kind: Any, next_word: Callable[[], Any]) -> Any:
    if not isinstance(kind, types.Array):
        return builder.bitcast(next_word(), context.get_value_type(kind))
    element = context.get_data_type(kind.dtype)
    data = builder.inttoptr(next_word(), element.as_pointer())
    shape = [next_word() for _ in range(kind.ndim)]
    strides = [WORD(context.get_abi_sizeof(element))]
    for size in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], size))
    array = context.make_array(kind)(context, builder)
    populate_array(array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None)
    return array._getvalue()
