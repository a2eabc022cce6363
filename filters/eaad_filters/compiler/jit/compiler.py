"""Turns a Python function into a self-contained object file, through Numba."""

from __future__ import annotations

import platform
from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, register_jitable

from eaad_filters.compiler.jit import vector_type  # noqa: F401  (teaches Numba the vector operations)
from eaad_filters.compiler.jit.fingerprint import functions_used

# No reassociation and no assumptions about NaN: results must not depend on how a loop was split.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}
_RUNTIME_PREFIXES = ("numba_", "NRT_", "Py", "_Py")
_FLUSH_DENORMALS = 0x8040

_registered: set[Callable[..., Any]] = set()


def compile_entry(function: Callable[..., None], symbol: str, machine: Any) -> bytes:
    for helper in functions_used(function):
        if helper not in _registered:
            register_jitable(forceinline=True, **_OPTIONS)(helper)
            _registered.add(helper)

    def entry(words: Any) -> None:
        mode = _swap_float_mode(-1)
        function(words)
        _swap_float_mode(mode)

    compiled = numba.cfunc(types.void(types.CPointer(types.int64)), **_OPTIONS)(entry)
    module = llvm.parse_assembly(compiled.inspect_llvm())
    module.get_function(compiled.native_name).name = symbol
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != symbol and not value.name.startswith("llvm."):
            value.linkage = "internal"
    _drop_unused(module, machine)
    if needs := [each.name for each in module.functions if each.name.startswith(_RUNTIME_PREFIXES)]:
        raise TypeError(
            "a kernel may not allocate, raise, assign to a slice or use a variable range step, "
            f"because it runs without Numba's runtime; this one needs {', '.join(needs)}"
        )
    return machine.emit_object(module)


def _drop_unused(module: Any, machine: Any) -> None:
    passes = llvm.create_new_module_pass_manager()
    passes.add_ipsccp_pass()
    passes.add_simplify_cfg_pass()
    passes.add_global_dead_code_eliminate_pass()
    passes.add_strip_dead_prototype_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))


@intrinsic
def _swap_float_mode(typing_context: Any, mode: Any) -> Any:
    """Set the x86 float mode and return the old one; -1 flushes denormals, which are many times slower."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if platform.machine().lower() not in ("x86_64", "amd64"):
            return arguments[0]
        slot = cgutils.alloca_once(builder, ir.IntType(32))

        def transfer(name: str) -> None:
            kind = ir.FunctionType(ir.VoidType(), [slot.type])
            builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [slot])

        transfer("llvm.x86.sse.stmxcsr")
        old, asked = builder.load(slot), arguments[0]
        flushing = builder.or_(old, old.type(_FLUSH_DENORMALS))
        builder.store(builder.select(builder.icmp_signed("<", asked, old.type(0)), flushing, asked), slot)
        transfer("llvm.x86.sse.ldmxcsr")
        return old

    return types.int32(types.int32), emit
