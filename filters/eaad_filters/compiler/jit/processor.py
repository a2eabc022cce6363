"""The processor that code is made for."""

from __future__ import annotations

import functools
import os
from typing import Any

import llvmlite.binding as llvm

from eaad_filters.compiler.expr import LANES


@functools.cache
def processor() -> tuple[str, str]:
    """Its name and features. $EAAD_CPU names another that this one can stand in for, such as haswell."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    # A site that sets Numba's variables means them for all code that is compiled at run time.
    name = os.environ.get("EAAD_CPU") or os.environ.get("NUMBA_CPU_NAME")
    features = "" if name else llvm.get_host_cpu_features().flatten()
    return name or llvm.get_host_cpu_name(), os.environ.get("NUMBA_CPU_FEATURES", features)


def target_machine() -> Any:
    name, features = processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    relocation = "static" if target.name.startswith("x86") else "pic" if "ppc" in target.name else "default"
    return target.create_target_machine(
        cpu=name, features=features, opt=3, reloc=relocation, codemodel="jitdefault", jit=True
    )


@functools.cache
def fitting_lanes() -> int:
    """The widest vector of which the registers hold 16: on ARM that is two of its 32 registers."""
    if not llvm.get_process_triple().startswith("x86"):
        return 8
    # A name alone does not tell the features, so LLVM is asked which registers it would use.
    kind = f"<{LANES} x float>"
    probe = f"define {kind} @probe({kind} %a) {{\n %b = fadd {kind} %a, %a\n ret {kind} %b\n}}"
    assembly = target_machine().emit_assembly(llvm.parse_assembly(probe))
    return 16 if "zmm" in assembly else 8 if "ymm" in assembly else 4
