"""Gives the address of compiled code: from this process, from the cache, or freshly compiled.

Every entry point is `void(int64 *words)`.
"""

from __future__ import annotations

import ctypes
import errno
import functools
import gc
import hashlib
import logging
import os
import re
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import llvmlite
import llvmlite.binding as llvm

from eaad_filters.compiler import expr
from eaad_filters.compiler.jit import cache
from eaad_filters.compiler.jit.processor import processor, target_machine

if TYPE_CHECKING:
    from eaad_filters.compiler.jit.machine_code import Emit

TESTED_LLVMLITE = (0, 45), (0, 50)
"""The first and the last release, as in pyproject.toml. LLVM means to drop MCJIT, which runs every filter."""

_log = logging.getLogger("eaad.compile")

_Entry = ctypes.CFUNCTYPE(None, ctypes.c_char_p)
_lock = threading.RLock()  # an untested Numba compiles a trial in the middle of the first kernel
_addresses: dict[str, int] = {}
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)


def entry_address(description: str, emit: Emit) -> int:
    """`description` must determine the code. `emit` is called only when that is not cached."""
    if address := _addresses.get(description):
        return address
    with _lock:
        if description not in _addresses:
            engine = _engine()
            key = hashlib.sha256((_toolchain() + description).encode()).hexdigest()[:40]
            symbol = f"eaad_{key}"
            code = cache.cached(key, lambda: _compile(emit, symbol))
            engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            engine.finalize_object()
            _addresses[description] = engine.get_function_address(symbol)
        return _addresses[description]


def entry(description: str, emit: Emit) -> Callable[[bytes], None]:
    """The same as a function of the packed words, which releases the GIL."""
    return _Entry(entry_address(description, emit))


def _compile(emit: Emit, symbol: str) -> bytes:
    _log.info("compiling for this processor; later runs reuse the result")
    from eaad_filters.compiler.jit.machine_code import compile_entry

    # Numba makes millions of objects, and searching them for garbage takes a fifth of its time.
    collecting = gc.isenabled()
    gc.disable()
    try:
        return compile_entry(emit, symbol)
    finally:
        if collecting:
            gc.enable()


def _require_tested_llvmlite() -> None:
    first, last = (".".join(map(str, each)) for each in TESTED_LLVMLITE)
    release = tuple(map(int, re.findall(r"\d+", llvmlite.__version__)[:2]))
    is_allowed = TESTED_LLVMLITE[0] <= release <= TESTED_LLVMLITE[1]
    if not (is_allowed and hasattr(llvm, "create_mcjit_compiler")):
        raise OSError(
            errno.ENOTSUP,
            f"eaad runs its filters through MCJIT, as in llvmlite {first} to {last}, and llvmlite "
            f"{llvmlite.__version__} is installed. Upgrade eaad, or run "
            f'`pip install numba "llvmlite=={last}.*"`',
        )


@functools.cache
def _engine() -> Any:
    _require_tested_llvmlite()
    try:
        llvm.check_jit_execution()
    except OSError as error:
        raise PermissionError(
            error.errno,
            "this system does not let eaad run the code that it compiles. Allow executable memory for it: "
            "systemd's MemoryDenyWriteExecute, SELinux's execmem, or the like",
        ) from error
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())


@functools.cache
def _toolchain() -> str:
    sources = hashlib.sha256()
    for path in (*sorted(Path(__file__).parent.glob("*.py")), Path(expr.__file__)):
        sources.update(path.read_bytes())
    versions = llvmlite.__version__, llvm.llvm_version_info, sys.implementation.cache_tag
    return repr((versions, llvm.get_process_triple(), processor(), sources.hexdigest()))
