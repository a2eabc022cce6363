"""Has Numba turn a kernel into LLVM's intermediate form."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import llvmlite.binding as llvm
import numba
from numba import types

from eaad_filters.compiler.jit.instructions import VOID, call
from eaad_filters.compiler.jit.rewriting import OPTIONS, for_width
from eaad_filters.compiler.jit.unpack import unpacking

_DEBUGGING = re.compile(
    r"DISABLE_JIT|BOUNDSCHECK|DEBUG.*|DUMP_.*|TRACE|ANNOTATE|NRT_STATS|JIT_COVERAGE|EXTEND_VARIABLE_LIFETIMES"
)


def emit_kernel(
    builder: Any, lanes: int, function: Callable[..., None], kinds: tuple[Any, ...], quickly: bool
) -> Any:
    """Emits a call of the kernel, and gives the module that defines it."""
    with _without_debugging(), _only_lowering() if quickly else nullcontext():
        entry = unpacking(for_width(function, lanes), kinds)
        compiled = numba.cfunc(types.void(types.CPointer(types.int64)), **OPTIONS)(entry)
    call(builder, compiled.native_name, VOID, builder.function.args[0])
    return llvm.parse_assembly(compiled.inspect_llvm())


@contextmanager
def _without_debugging() -> Iterator[None]:
    """Numba's debugging settings are meant for the user's own code.

    Here they would call a runtime that is not there, print into a piped volume, or get into the cache.
    """
    from numba.core import config
    from numba.core.compiler_lock import global_compiler_lock

    with global_compiler_lock:
        config.reload_config()
        on = {name: value for name, value in vars(config).items() if _DEBUGGING.fullmatch(name) and value}
        vars(config).update({name: "none" if isinstance(value, str) else 0 for name, value in on.items()})
        try:
            yield
        finally:
            vars(config).update(on)


@contextmanager
def _only_lowering() -> Iterator[None]:
    """Numba would optimise every helper and make machine code of it, again at each level of calls.

    That is two thirds of its time, and none of it is used. This reaches into Numba's private parts.
    """
    from numba.core.compiler_lock import global_compiler_lock
    from numba.core.registry import cpu_target

    with global_compiler_lock:
        cpu_target.target_context.refresh()  # Numba's runtime, which other users need, is compiled for real
        codegen = cpu_target.target_context.codegen()

        class Library(codegen._library_class):  # type: ignore[name-defined]
            def _optimize_functions(self, module: Any) -> None:
                module.data_layout = codegen._data_layout

            def _optimize_final_module(self) -> None:
                pass

            def _finalize_final_module(self) -> None:
                self._finalized = True

        codegen._library_class, codegen.set_env = Library, lambda name, environment: None
        try:
            yield
        finally:
            del codegen._library_class, codegen.set_env
