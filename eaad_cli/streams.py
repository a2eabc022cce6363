"""Makes the standard streams behave alike on every system."""

from __future__ import annotations

import errno
import io
import os
import stat
import sys
from typing import Any


class _Pipe(io.FileIO):
    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except OSError as error:
            # What Windows says once the reader has gone; Wine says that the disk is full.
            if error.errno in (errno.EINVAL, errno.ENOSPC):
                raise BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE)) from error
            raise


def prepare_streams() -> None:
    """Redirected text is UTF-8, no character fails to print, and a closed pipe is a `BrokenPipeError`."""
    on_windows = os.name == "nt"
    if on_windows and sys.stdout and stat.S_ISFIFO(os.fstat(sys.stdout.fileno()).st_mode):
        pipe = io.BufferedWriter(_Pipe(sys.stdout.fileno(), "w", closefd=False))
        sys.stdout = io.TextIOWrapper(pipe, sys.stdout.encoding)
    encoding = "utf-8" if on_windows and not os.environ.get("PYTHONIOENCODING") else None
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(encoding=encoding, errors="backslashreplace")


def abandon_output() -> None:
    """After a failure, or Python's last flush would complain about a closed pipe or a full disk again."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
