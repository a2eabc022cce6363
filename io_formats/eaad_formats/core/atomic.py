"""Outputs that appear whole or not at all."""

from __future__ import annotations

import os
import stat
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from eaad_formats.core.errors import Refusal, blame
from eaad_formats.core.registry import PathLike, split_suffix


def is_special(path: Path) -> bool:
    """Whether this is a pipe or a device, which is written in place and never replaced."""
    if str(path).startswith(("/dev/fd/", "/dev/stdout", "/dev/stderr", "/proc/self/fd/")):
        return True
    return path.exists() and not path.is_file() and not path.is_dir()


def check_path(path: PathLike, force: bool = False, folder: bool = False) -> None:
    """Refuse a path that cannot or should not be written. `folder` says that the output is one."""
    path = Path(path)
    with blame(str(path), "write"):
        if is_special(path) and not folder:
            return
        target = Path(os.path.realpath(path))
        if target.is_dir() and not folder:
            raise Refusal("it is a folder. Name a file.")
        if target.exists() and not force:
            raise Refusal("it already exists. Use --force to replace it.")
        if not target.parent.is_dir():
            raise Refusal(f"its folder {target.parent} does not exist. Create it first.")
        if not os.access(target.parent, os.W_OK | os.X_OK):
            raise Refusal(f"its folder {target.parent} is not writable. Choose another.")


def _temporary_name(target: Path, shown: Path) -> Path:
    suffix = split_suffix(shown.name)[1][-20:]
    return target.with_name(f".{shown.name[:30]}.{os.urandom(6).hex()}.part{suffix}")


def _remove(path: Path) -> None:
    if path.is_dir():
        import shutil

        shutil.rmtree(path, ignore_errors=True)
    with suppress(OSError):
        path.unlink()


def _publish(moves: dict[Path, Path]) -> None:
    """Rename each temporary onto its target. If several steps are needed, a failure undoes them all."""
    for temporary, target in moves.items():
        if target.exists() and target.is_dir() == temporary.is_dir():
            with suppress(OSError):  # Some file systems have no permissions.
                temporary.chmod(stat.S_IMODE(target.stat().st_mode))
        if len(moves) == 1 and not temporary.is_dir():
            temporary.replace(target)
            return
    backups = {target: _temporary_name(target, target) for target in moves.values()}
    try:
        for temporary, target in moves.items():
            if target.exists():
                target.replace(backups[target])
            temporary.replace(target)
    except BaseException:
        for temporary, target in moves.items():
            if not temporary.exists():
                target.replace(temporary)
            if backups[target].exists():
                backups[target].replace(target)
        raise
    for backup in backups.values():
        _remove(backup)


@contextmanager
def atomic_paths(paths: Sequence[Path], force: bool = False, folder: bool = False) -> Iterator[list[Path]]:
    """`atomic_path` for files that belong together, or for a folder."""
    for path in paths:
        check_path(path, force, folder)
    moves: dict[Path, Path] = {}
    try:
        places = []
        for path in paths:
            if is_special(path):
                places.append(path)
                continue
            target = Path(os.path.realpath(path))  # A symbolic link stays, and its target is replaced.
            places.append(_temporary_name(target, path))
            moves[places[-1]] = target
            with blame(str(path), "write"):
                if folder:
                    places[-1].mkdir()
                else:  # What replaces a private file is never readable by others, even while it is written.
                    places[-1].touch(0o600 if target.exists() else 0o666, exist_ok=False)
        yield places
        for path in paths:
            check_path(path, force, folder)  # Another job may have written it meanwhile.
        with blame(str(paths[0]), "write"):
            _publish(dict(reversed(moves.items())))
    finally:
        for temporary in moves:
            _remove(temporary)


@contextmanager
def atomic_path(path: PathLike, force: bool = False) -> Iterator[Path]:
    """A temporary sibling with the same suffix, renamed to `path` on success and removed on any failure."""
    with atomic_paths([Path(path)], force) as (temporary,):
        try:
            yield temporary
        except OSError:
            with blame(os.fspath(path), "write"):
                raise
