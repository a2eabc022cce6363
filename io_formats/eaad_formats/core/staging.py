"""Replacing several files together, and undoing what a killed run left half done.

Each new file is written under a hidden name. Then every old file is moved aside, the main one first, and
every new one is moved in, the main one last. So old and new files are never seen together, and whoever finds
the main file finds all that belongs to it.

Beside each hidden file lies a lock, which the system drops when its process dies. Before the first rename
each lock is given the list of all changes, from which a later run can undo them.
"""

from __future__ import annotations

import glob
import json
import os
import re
import stat
import sys
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO

from eaad_formats.core.registry import split_suffix

_held: dict[Path, IO[bytes]] = {}
"""This process's locks. On NFS a process is granted its own lock a second time."""


@dataclass(frozen=True)
class Change:
    """One file or folder that is written, replaced or taken away."""

    target: Path
    stem: str
    """How the hidden names beside the target begin."""
    suffix: str | None
    """That of the new file. None if there is to be none."""
    aside: str | None = None
    """The name under which the old file stays, if it does."""
    stamp: tuple[int, int] | None = None
    """The new file's size and time, which tell it from any other that may come to have its name."""

    @property
    def lock(self) -> Path:
        return self.target.with_name(f"{self.stem}.lock")

    @property
    def new(self) -> Path:
        return self.target.with_name(f"{self.stem}.part{self.suffix or ''}")

    @property
    def old(self) -> Path:
        return self.target.with_name(self.aside or f"{self.stem}.old")


def remove(path: Path) -> None:
    if path.is_dir():
        import shutil

        shutil.rmtree(path, ignore_errors=True)
    with suppress(OSError):
        path.unlink()


def _prefix(name: str) -> str:
    """Short enough for any file system, and different for each name."""
    return f".{name}." if len(name) <= 30 else f".{name[:22]}{zlib.crc32(os.fsencode(name)):08x}."


def _stamp(path: Path) -> tuple[int, int] | None:
    with suppress(FileNotFoundError):
        status = path.stat()
        return 0 if stat.S_ISDIR(status.st_mode) else status.st_size, status.st_mtime_ns
    return None


def _take_lock(descriptor: int) -> None:
    """Windows needs none, as it lets nobody rename a file that is open."""
    if sys.platform != "win32":
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


@contextmanager
def staged(target: Path, named_like: Path | None, aside: str | None = None) -> Iterator[Change]:
    """A change of `target`, whose new file gets the suffix of `named_like`. Without that it has none."""
    suffix = split_suffix(named_like.name)[1][-20:] if named_like else None
    change = Change(target, f"{_prefix(target.name)}{os.urandom(6).hex()}", suffix, aside)
    try:
        with change.lock.open("xb", buffering=0) as _held[change.lock]:
            with suppress(OSError):  # Some file systems have no locks.
                _take_lock(_held[change.lock].fileno())
            yield change
    finally:
        _held.pop(change.lock, None)
        remove(change.new)
        if aside or not os.path.lexists(change.old):  # Otherwise the next run must know what that is.
            remove(change.lock)


def discard_unfinished() -> None:
    """For a process that must end at once, before it has published anything."""
    for lock in list(_held):
        for path in lock.parent.glob(f"{glob.escape(lock.stem)}.part*"):
            remove(path)
        if not os.path.lexists(lock.with_suffix(".old")):
            remove(lock)


def publish(changes: Sequence[Change]) -> None:
    """Make all of the changes, or none. The first is of the main file."""
    written = [change for change in changes if change.suffix is not None]
    for change in written:
        if change.target.exists() and change.target.is_dir() == change.new.is_dir():
            with suppress(OSError):  # Some file systems have no permissions.
                change.new.chmod(stat.S_IMODE(change.target.stat().st_mode))
    if len(changes) == 1 and changes[0].new.is_file():
        changes[0].new.replace(changes[0].target)
        return
    changes = [replace(change, stamp=_stamp(change.new)) for change in changes]
    for change in changes:
        _record(changes, change.lock)
    try:
        for change in changes:
            with suppress(FileNotFoundError):
                change.target.replace(change.old)
        for change in reversed(written):
            change.new.replace(change.target)
    except BaseException:
        _undo(changes)
        raise
    _drop_old(changes)


def _undo(changes: Sequence[Change]) -> None:
    """It may be stopped at any point and be started again."""
    for change in changes:
        if change.stamp and not change.new.exists() and _stamp(change.target) == change.stamp:
            change.target.replace(change.new)
    for change in reversed(changes):
        if os.path.lexists(change.old) and not os.path.lexists(change.target):
            change.old.replace(change.target)


def _drop_old(changes: Sequence[Change]) -> None:
    for change in changes:
        if not change.aside:
            remove(change.old)


def _record(changes: Sequence[Change], lock: Path) -> None:
    rows = [[path_from(lock.parent, c.target), c.stem, c.suffix, c.aside, c.stamp] for c in changes]
    _held[lock].seek(0)
    rest = memoryview(json.dumps(rows).encode())
    while rest:
        rest = rest[_held[lock].write(rest) :]


def _recorded(lock: Path, content: bytes) -> list[Change]:
    """Empty if the run was killed before it had renamed anything."""
    try:
        return [
            Change(Path(os.path.normpath(lock.parent / target)), stem, suffix, aside, stamp and tuple(stamp))
            for target, stem, suffix, aside, stamp in json.loads(content)
        ]
    except (ValueError, TypeError):
        return []


def path_from(folder: Path, path: Path) -> str:
    """Relative where it can be, so that the two may move together."""
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # another drive
        return path.absolute().as_posix()


def _hidden_beside(target: Path) -> dict[str, list[Path]]:
    """The hidden files of other runs, by their stem."""
    pattern = re.compile(rf"({re.escape(_prefix(target.name))}[0-9a-f]{{12}})\.(part|lock$|old$)")
    found: dict[str, list[Path]] = {}
    with suppress(OSError):
        for match in filter(None, map(pattern.match, os.listdir(target.parent))):  # noqa: PTH208  (folders may be huge)
            if target.with_name(f"{match[1]}.lock") not in _held:
                found.setdefault(match[1], []).append(target.with_name(match.string))
    return found


def is_moved_aside(target: Path) -> bool:
    """Whether a run that is replacing it, or was killed at that, has hidden it."""
    return any(path.suffix == ".old" for paths in _hidden_beside(target).values() for path in paths)


def tidy(target: Path) -> None:
    """Put back what killed runs had begun to replace along with `target`, and remove their hidden files."""
    for stem, paths in _hidden_beside(target).items():
        lock = target.with_name(f"{stem}.lock")
        with suppress(OSError):  # Its writer is alive, or that cannot be known.
            changes = _recover(lock) if lock.exists() else []
            unfinished = [path for path in paths if path.name.startswith(f"{stem}.part")]
            for path in (*unfinished, *(c.new for c in changes), *(c.lock for c in changes), lock):
                remove(path)


def _recover(lock: Path) -> list[Change]:
    if sys.platform == "win32":
        lock.rename(lock)
    with lock.open("r+b") as file:
        _take_lock(file.fileno())
        changes = _recorded(lock, file.read())
        if changes and not os.path.lexists(changes[0].target):
            _undo(changes)
        _drop_old(changes)
    return changes
