"""Outputs that appear whole or not at all."""

from __future__ import annotations

import os
import stat
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from eaad_formats.core.errors import Refusal, blame, one_line
from eaad_formats.core.leftovers import claimed_name, hidden_name, remove
from eaad_formats.core.opened import close_readers_of
from eaad_formats.core.registry import PathLike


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
        is_empty_folder = target.is_dir() and not any(target.iterdir())
        if target.exists() and not (force or is_empty_folder):
            raise Refusal("it already exists. Use --force to replace it.")
        if not target.parent.is_dir():
            raise Refusal(f"its folder {target.parent} does not exist. Create it first.")
        if not os.access(target.parent, os.W_OK | os.X_OK):
            raise Refusal(f"its folder {target.parent} is not writable. Choose another.")


def check_replaceable(folder: Path, is_ours: Callable[[Path], bool]) -> None:
    """Even --force replaces a folder only if it holds nothing but an earlier output."""
    litter = (".DS_Store", "Thumbs.db")
    for path in sorted(folder.iterdir()) if folder.is_dir() else ():
        if path.name not in litter and not is_ours(path):
            raise Refusal(
                f"it holds {one_line(path.name)}, which eaad did not write, and will not be replaced. "
                "Choose another name."
            )


def _publish(moves: dict[Path, Path]) -> None:
    """Rename each temporary onto its target. If several steps are needed, a failure undoes them all."""
    for temporary, target in moves.items():
        if target.exists() and target.is_dir() == temporary.is_dir():
            with suppress(OSError):  # Some file systems have no permissions.
                temporary.chmod(stat.S_IMODE(target.stat().st_mode))
        if len(moves) == 1 and not temporary.is_dir():
            temporary.replace(target)
            return
    backups = {target: hidden_name(target, "old") for target in moves.values()}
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
        remove(backup)


@contextmanager
def atomic_paths(paths: Sequence[Path], force: bool = False, folder: bool = False) -> Iterator[list[Path]]:
    """`atomic_path` for files that belong together, or for a folder."""
    for path in paths:
        check_path(path, force, folder)
    moves: dict[Path, Path] = {}
    with ExitStack() as claims:
        places = []
        for path in paths:
            if is_special(path):
                places.append(path)
                continue
            target = Path(os.path.realpath(path))  # A symbolic link stays, and its target is replaced.
            with blame(str(path), "write"):
                places.append(claims.enter_context(claimed_name(target, path)))
                moves[places[-1]] = target
                if folder:
                    places[-1].mkdir()
                else:  # What replaces a private file is never readable by others, even while it is written.
                    places[-1].touch(0o600 if target.exists() else 0o666, exist_ok=False)
        yield places
        for path in paths:
            check_path(path, force, folder)  # Another job may have written it meanwhile.
        with blame(", ".join(map(str, paths[:1])), "write"):
            try:
                _publish(dict(reversed(moves.items())))
            except PermissionError:  # Windows replaces no open file, such as an input that is overwritten.
                close_readers_of(list(moves.values()))
                _publish(dict(reversed(moves.items())))


@contextmanager
def atomic_path(path: PathLike, force: bool = False) -> Iterator[Path]:
    """A temporary sibling with the same suffix, renamed to `path` on success and removed on any failure."""
    with atomic_paths([Path(path)], force) as (temporary,):
        try:
            yield temporary
        except OSError:
            with blame(os.fspath(path), "write"):
                raise
