"""`@kernel`: hand-written Numba loops, for work that is no fixed stencil."""

from __future__ import annotations

import functools
import struct
from collections.abc import Callable
from typing import Any

import numpy as np

from eaad_filters.compiler.expr import LANES
from eaad_filters.compiler.jit import numba_support
from eaad_filters.compiler.jit.fingerprint import fingerprint


class Kernel:
    """A function that Numba compiles on first use, once for each combination of argument types.

    It takes C-contiguous arrays, integers and floats, returns nothing and releases the GIL. The plain
    functions that it calls by name are compiled into it. Indices are not checked, and it may not
    allocate or raise: the caller hands in the scratch arrays.
    """

    _fitted = False

    def __init__(self, function: Callable[..., None]) -> None:
        self._function = function
        self._descriptions: dict[tuple[Any, ...], str] = {}
        functools.update_wrapper(self, function)

    def __call__(self, *arguments: Any) -> None:
        # An array that was unpickled into a message buffer may lie at any address.
        moved = {at: each.copy() for at, each in enumerate(arguments) if not _is_aligned(each)}
        self._run([moved.get(at, each) for at, each in enumerate(arguments)])
        for at, copy in moved.items():
            if arguments[at].flags.writeable:
                arguments[at][...] = copy

    def _run(self, arguments: list[Any]) -> None:
        kinds: list[Any] = []
        words = b""
        for value in arguments:
            if isinstance(value, np.ndarray):
                if not (value.flags.c_contiguous and value.dtype.isnative):
                    raise TypeError("a kernel takes contiguous arrays in native byte order")
                kinds.append((value.dtype.name, value.ndim))
                words += struct.pack(f"Q{value.ndim}q", value.ctypes.data, *value.shape)
            else:
                kinds.append("q" if isinstance(value, int | np.integer) else "d")
                words += struct.pack(kinds[-1], value)
        self._entry(tuple(kinds))(words)

    def __reduce__(self) -> str:
        return self._function.__qualname__

    def _entry(self, kinds: tuple[Any, ...]) -> Any:
        from eaad_filters.compiler.jit.loader import entry

        if kinds not in self._descriptions:
            parts = fingerprint(self._function), numba_support.numba_identity(), self._fitted, kinds
            self._descriptions[kinds] = repr(parts)
        return entry(self._descriptions[kinds], functools.partial(self._emit, kinds))

    def _emit(self, kinds: tuple[Any, ...], builder: Any, fitting_lanes: int) -> Any:
        tested = numba_support.is_tested()
        if not tested and self is not _TRIAL:
            numba_support.try_out(_TRIAL)
        from eaad_filters.compiler.jit.through_numba import emit_kernel

        return emit_kernel(builder, fitting_lanes if self._fitted else LANES, self._function, kinds, tested)


class FittedKernel(Kernel):
    """A kernel whose vectors are as wide as suits the processor: in it and its helpers `LANES` is 16, 8 or 4.

    Its caller still pads arrays to 16, so they serve any processor. No result may depend on the width.
    """

    _fitted = True


kernel, fitted_kernel = Kernel, FittedKernel
_TRIAL = Kernel(numba_support.trial)


def _is_aligned(value: Any) -> bool:
    return not isinstance(value, np.ndarray) or value.flags.aligned
