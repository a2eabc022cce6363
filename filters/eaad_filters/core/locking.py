"""An advisory lock between processes, which the system frees when its holder dies."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path


@contextmanager
def exclusively(path: Path, wait_seconds: float = 0) -> Iterator[bool]:
    """Gives False if another process still holds the lock. Where locks do not work, it gives True."""
    with ExitStack() as held:
        taken = False
        with suppress(ImportError, OSError):
            import fcntl

            file = held.enter_context(path.open("ab"))
            held.callback(lambda: None if taken else _remove(path))
            deadline = time.monotonic() + wait_seconds
            while True:
                try:
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                except BlockingIOError:
                    if taken := time.monotonic() >= deadline:
                        break
                    time.sleep(0.02)
        yield not taken


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
