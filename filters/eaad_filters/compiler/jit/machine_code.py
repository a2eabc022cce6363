"""Turns the body of an entry point into a self-contained object file."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
from llvmlite import ir

from eaad_filters.compiler.jit.instructions import ENTRY, INT, VOID, WORD, call
from eaad_filters.compiler.jit.processor import fitting_lanes, target_machine

Emit = Callable[[Any, int], Any]
"""Gets a builder in the entry point, and the lanes that fit the processor. May give a module to link."""

_FLUSH_ON_X86, _FLUSH_ON_ARM = 0x8040, 1 << 24
_RUNTIME_PREFIXES = ("numba_", "NRT_", "Py", "_Py")


def compile_entry(emit: Emit, symbol: str) -> bytes:
    machine = target_machine()
    module = ir.Module()
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    function = ir.Function(module, ENTRY, symbol)
    function.attributes.add("nounwind")
    builder = ir.IRBuilder(function.append_basic_block())
    restore = _flush_denormals(builder)
    callees = emit(builder, fitting_lanes())
    restore()
    builder.ret_void()
    code = llvm.parse_assembly(str(module))
    if callees is not None:
        code.link_in(callees)
        _make_inner(code, symbol)
    code.verify()
    options = llvm.create_pipeline_tuning_options(speed_level=3)
    options.loop_unrolling = callees is not None  # it would only slow the compiling of our own loops
    passes = llvm.create_pass_builder(machine, options)
    passes.getModulePassManager().run(code, passes)
    _drop_unused(code, machine)
    if needs := [each.name for each in code.functions if each.name.startswith(_RUNTIME_PREFIXES)]:
        raise TypeError(
            "a kernel may not allocate, raise, assign to a slice or use a variable range step, "
            f"because it runs without Numba's runtime; this one needs {', '.join(needs)}"
        )
    return machine.emit_object(code)


def _drop_unused(code: Any, machine: Any) -> None:
    """Such as the way in which Numba would report an exception."""
    passes = llvm.create_new_module_pass_manager()
    passes.add_ipsccp_pass()
    passes.add_simplify_cfg_pass()
    passes.add_global_dead_code_eliminate_pass()
    passes.add_strip_dead_prototype_pass()
    passes.run(code, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))


def _make_inner(code: Any, symbol: str) -> None:
    for value in (*code.functions, *code.global_variables):
        if not value.is_declaration and value.name != symbol and not value.name.startswith("llvm."):
            value.linkage = "internal"


def _flush_denormals(builder: Any) -> Callable[[], object]:
    """They are many times slower. Gives the function that emits the way back."""
    triple = builder.module.triple
    if triple.startswith(("aarch64", "arm64")):
        mode = call(builder, "llvm.aarch64.get.fpcr", WORD)
        call(builder, "llvm.aarch64.set.fpcr", VOID, builder.or_(mode, WORD(_FLUSH_ON_ARM)))
        return lambda: call(builder, "llvm.aarch64.set.fpcr", VOID, mode)
    if not triple.startswith("x86"):
        return lambda: None
    old, new = builder.alloca(INT), builder.alloca(INT)
    call(builder, "llvm.x86.sse.stmxcsr", VOID, old)
    builder.store(builder.or_(builder.load(old), INT(_FLUSH_ON_X86)), new)
    call(builder, "llvm.x86.sse.ldmxcsr", VOID, new)
    return lambda: call(builder, "llvm.x86.sse.ldmxcsr", VOID, old)
