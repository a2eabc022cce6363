"""`@kernel`: hand-written Numba loops, for work that is no fixed stencil."""

from __future__ import annotations

import ctypes
import functools
import struct
from collections.abc import Callable
from typing import Any

import numpy as np

from eaad_filters.compiler.jit.fingerprint import fingerprint

_Entry = ctypes.CFUNCTYPE(None, ctypes.c_char_p)


class Kernel:
    """A function that Numba compiles on first use, once for each combination of argument types.

    It takes C-contiguous arrays, integers and floats, returns nothing and releases the GIL. The plain
    functions that it calls by name are compiled into it. Indices are not checked, and it may not
    allocate or raise: the caller hands in the scratch arrays.
    """

    def __init__(self, function: Callable[..., None]) -> None:
        self._function = function
        self._entries: dict[tuple[Any, ...], Any] = {}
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
        if kinds not in self._entries:
            from eaad_filters.compiler.jit.loader import entry_address

            description = f"{fingerprint(self._function)} {kinds}"
            address = entry_address(description, lambda: _unpacking(self._function, kinds))
            self._entries[kinds] = _Entry(address)
        return self._entries[kinds]


kernel = Kernel


def _is_aligned(value: Any) -> bool:
    return not isinstance(value, np.ndarray) or value.flags.aligned


def _unpacking(function: Callable[..., None], kinds: tuple[Any, ...]) -> Callable[..., None]:
    from eaad_filters.compiler.jit.unpack import unpacking

    return unpacking(function, kinds)
