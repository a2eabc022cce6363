"""Temporary names for outputs, and the removal of those that a killed run left."""

from __future__ import annotations

import os
import re
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from eaad_formats.core.registry import split_suffix


def remove(path: Path) -> None:
    if path.is_dir():
        import shutil

        shutil.rmtree(path, ignore_errors=True)
    with suppress(OSError):
        path.unlink()


def _prefix(name: str) -> str:
    """Short enough for any file system, and different for each name."""
    return f".{name}." if len(name) <= 30 else f".{name[:22]}{zlib.crc32(os.fsencode(name)):08x}."


def hidden_name(target: Path, ending: str) -> Path:
    return target.with_name(f"{_prefix(target.name)}{os.urandom(6).hex()}.{ending}")


def _take_lock(descriptor: int) -> None:
    """Windows needs none, as it lets nobody remove a file that is open."""
    if sys.platform != "win32":
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _remove_abandoned(target: Path) -> None:
    pattern = re.compile(rf"({re.escape(_prefix(target.name))}[0-9a-f]{{12}})\.part")
    for match in filter(None, map(pattern.match, os.listdir(target.parent))):  # noqa: PTH208  (folders may be huge)
        lock = target.with_name(f"{match[1]}.lock")
        with suppress(OSError):  # Its writer is alive, or that cannot be known.
            with suppress(FileNotFoundError):
                with lock.open("r+b") as file:
                    _take_lock(file.fileno())
                lock.unlink()
            remove(target.with_name(match.string))


@contextmanager
def claimed_name(target: Path, shown: Path) -> Iterator[Path]:
    """A free name beside `target` with the suffix of `shown`. Whatever has it in the end is removed.

    A lock beside it, which the system drops when a process dies, tells later runs that it is in use.
    """
    with suppress(OSError):
        _remove_abandoned(target)
    lock = hidden_name(target, "lock")
    temporary = lock.with_suffix(f".part{split_suffix(shown.name)[1][-20:]}")
    try:
        with lock.open("xb") as file:
            with suppress(OSError):  # Some file systems have no locks.
                _take_lock(file.fileno())
            yield temporary
    finally:
        remove(temporary)
        remove(lock)
