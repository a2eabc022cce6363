"""An advisory lock between processes, which the system frees when its holder dies."""

from __future__ import annotations

import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO


@contextmanager
def exclusively(path: Path, wait_seconds: float = 0) -> Iterator[bool]:
    """Gives False if another process still holds the lock. Where locks do not work, it gives True."""
    deadline = time.monotonic() + wait_seconds
    with ExitStack() as held:
        alone = True
        with suppress(OSError):
            while not (alone := _take(path, held)) and time.monotonic() < deadline:
                time.sleep(0.02)
        yield alone


def _take(path: Path, held: ExitStack) -> bool:
    # Not `FileLock`: without native locks it falls back to a marker, which a killed job would leave behind.
    from filelock import lock_descriptor

    with ExitStack() as attempt:
        file = attempt.enter_context(path.open("ab"))
        try:
            if not (lock_descriptor(file.fileno(), blocking=False) and _is_at(path, file)):
                return False
        except OSError:
            pass
        attempt.pop_all()
    held.callback(_release, path, file)
    return True


def _is_at(path: Path, file: IO[bytes]) -> bool:
    """The last holder may have removed the file since it was opened."""
    return path.exists() and os.path.samestat(os.fstat(file.fileno()), path.stat())


def _release(path: Path, file: IO[bytes]) -> None:
    if os.name == "nt":  # which removes no file that is open, here or in a waiting process
        file.close()
    with suppress(OSError):
        path.unlink()
    file.close()
