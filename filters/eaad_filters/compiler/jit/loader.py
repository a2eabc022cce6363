"""Gives the address of compiled code: from this process, from the cache, or freshly compiled.

Every entry point is `void(int64 *words)`.
"""

from __future__ import annotations

import functools
import hashlib
import logging
import os
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from eaad_filters.compiler.expr import LANES
from eaad_filters.compiler.jit import cache

_log = logging.getLogger("eaad.compile")

_lock = threading.Lock()
_addresses: dict[str, int] = {}
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)


def entry_address(description: str, build: Callable[[], Callable[..., None]]) -> int:
    """`description` must determine the code; `build` gives the function to compile when it is not cached."""
    with _lock:
        if description not in _addresses:
            key = hashlib.sha256((_toolchain() + description).encode()).hexdigest()[:40]
            symbol = f"eaad_{key}"
            code = cache.cached(key, lambda: _compile(build, symbol))
            engine = _engine()
            engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            engine.finalize_object()
            _addresses[description] = engine.get_function_address(symbol)
        return _addresses[description]


def _compile(build: Callable[[], Callable[..., None]], symbol: str) -> bytes:
    _log.info("compiling for this processor; later runs reuse the result")
    from eaad_filters.compiler.jit.compiler import compile_entry

    return compile_entry(build(), symbol, target_machine())


@functools.cache
def _processor() -> tuple[str, str]:
    """Name and features of the processor to compile for. Numba's own overrides hold here too."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name = os.environ.get("NUMBA_CPU_NAME")
    features = "" if name else llvm.get_host_cpu_features().flatten()
    return name or llvm.get_host_cpu_name(), os.environ.get("NUMBA_CPU_FEATURES", features)


def target_machine() -> Any:
    name, features = _processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    relocation = "static" if target.name.startswith("x86") else "pic" if "ppc" in target.name else "default"
    return target.create_target_machine(
        cpu=name, features=features, opt=3, reloc=relocation, codemodel="jitdefault", jit=True
    )


@functools.cache
def _engine() -> Any:
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())


@functools.cache
def _toolchain() -> str:
    sources = hashlib.sha256()
    for path in sorted(Path(__file__).parent.glob("*.py")):
        sources.update(path.read_bytes())
    versions = llvmlite.__version__, sys.implementation.cache_tag, LANES
    return repr((versions, llvm.get_process_triple(), _processor(), sources.hexdigest()))
