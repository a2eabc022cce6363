"""The last resort when a native library crashes: an error that names the file, in place of silence."""

from __future__ import annotations

import faulthandler
import os
import signal
import sys
from typing import Any

from eaad_cli.failures import FAILED
from eaad_cli.messages import printable

_SIGNALS = ("SIGSEGV", "SIGBUS", "SIGABRT", "SIGFPE", "SIGILL")
_SECONDS_TO_REPORT = 10
_handlers: list[Any] = []

owns_process = False
"""Whether eaad is the program that runs, and not called by another."""


def report_crashes() -> None:
    """Python's own handlers wait for the native code to return, which it never does, so C's are used."""
    global owns_process
    owns_process = True
    if os.name != "posix" or faulthandler.is_enabled():
        return
    import ctypes

    library = ctypes.CDLL(None)

    def report(number: int) -> None:
        try:
            library.signal(number, None)
            library.alarm(_SECONDS_TO_REPORT)  # The crash may have left a lock taken.
            os.write(2, f"eaad: error: {printable(_account(number))}\n".encode(errors="replace"))
            if staging := sys.modules.get("eaad_formats.core.staging"):
                staging.discard_unfinished()
        finally:
            os._exit(FAILED)

    _handlers.append(ctypes.CFUNCTYPE(None, ctypes.c_int)(report))
    for name in _SIGNALS:
        library.signal(int(getattr(signal, name)), _handlers[-1])


def _account(number: int) -> str:
    opened = sys.modules.get("eaad_formats.core.opened")
    names = ", ".join(opened.files_in_use()) if opened else ""
    cause = f"a native library crashed ({signal.Signals(number).name})"
    return f"{names}: {cause}. If the file is damaged, copy or export it again." if names else f"{cause}."
