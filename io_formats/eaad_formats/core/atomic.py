"""Outputs that appear whole or not at all, each as a member of the run's output set."""

from __future__ import annotations

import functools
import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from eaad_formats.core.errors import Refusal, blame, one_line
from eaad_formats.core.output_set import output_set, real_path
from eaad_formats.core.registry import PathLike
from eaad_formats.core.staging import staged

LITTER = (".DS_Store", "Thumbs.db")
"""What file managers leave in any folder."""
_HEADER_BYTES = 512


def is_special(path: Path) -> bool:
    """Whether this is a pipe or a device, which is written in place and never replaced."""
    if str(path).startswith(("/dev/fd/", "/dev/stdout", "/dev/stderr", "/proc/self/fd/")):
        return True
    return path.exists() and not path.is_file() and not path.is_dir()


def check_path(path: PathLike, force: bool = False, folder: bool = False, of: Path | None = None) -> None:
    """Claim a path, or refuse one that cannot or should not be written.

    `folder` says that the output is one. `of` is the output that it is a data file or a sidecar of.
    """
    path = Path(path)
    with blame(str(path), "write"), output_set() as outputs:
        if is_special(path) and not folder:
            return
        outputs.claim(path, of)
        target = real_path(path)
        if target.is_dir() and not folder:
            raise Refusal("it is a folder. Name a file.")
        is_empty_folder = target.is_dir() and not any(target.iterdir())
        if target.exists() and not (force or is_empty_folder):
            raise Refusal("it already exists. Use --force to replace it.")
        if not target.parent.is_dir():
            raise Refusal(f"its folder {target.parent} does not exist. Create it first.")
        if not os.access(target.parent, os.W_OK | os.X_OK):
            raise Refusal(f"its folder {target.parent} is not writable. Choose another.")


def not_ours(name: object) -> Refusal:
    return Refusal(
        f"it holds {one_line(name)}, which eaad did not write, and will not be replaced. Choose another name."
    )


def check_replaceable(folder: Path, names: str, is_ours: Callable[[Path], bool]) -> None:
    """Even --force replaces a folder only if it holds nothing but an earlier output.

    `names` is the pattern of eaad's files. `is_ours` raises for a file that is too damaged to tell.
    """
    paths = [path for path in sorted(folder.iterdir()) if path.name not in LITTER] if folder.is_dir() else []
    damaged = []
    for path in paths:
        is_foreign = not (re.fullmatch(names, path.name) and path.is_file())
        try:
            is_foreign = is_foreign or not is_ours(path)
        except Exception:
            damaged.append(path)
        if is_foreign:
            raise not_ours(path.name)
    if len(damaged) == len(paths) and (large := [p for p in damaged if p.stat().st_size > _HEADER_BYTES]):
        raise not_ours(large[0].name)


@contextmanager
def atomic_paths(
    paths: Sequence[Path], force: bool = False, folder: bool = False, of: Path | None = None
) -> Iterator[list[Path]]:
    """`atomic_path` for an output and its data file, or for a folder."""
    with output_set() as outputs, ExitStack() as unfinished:
        checks = [functools.partial(check_path, path, force, folder, of or paths[0]) for path in paths]
        for check in checks:
            check()
        changes = {}
        for path in (path for path in paths if not is_special(path)):
            with blame(str(path), "write"):
                change = changes[path] = unfinished.enter_context(staged(real_path(path), path))
                if folder:
                    change.new.mkdir()
                else:  # What replaces a private file is never readable by others, even while it is written.
                    change.new.touch(0o600 if change.target.exists() else 0o666, exist_ok=False)
        yield [changes[path].new if path in changes else path for path in paths]
        outputs.hold(unfinished.pop_all())
        for path, check in zip(paths, checks, strict=True):
            if path in changes:
                outputs.add(changes[path], check)


@contextmanager
def atomic_path(path: PathLike, force: bool = False, of: Path | None = None) -> Iterator[Path]:
    """A temporary sibling with the same suffix, renamed to `path` on success and removed on any failure."""
    with atomic_paths([Path(path)], force, of=of) as (temporary,):
        try:
            yield temporary
        except OSError:
            with blame(os.fspath(path), "write"):
                raise


def keep_if_equal(path: Path, content: bytes, of: Path | None = None) -> bool:
    """A file that has this content already is left alone, as an input or other outputs may share it."""
    with blame(str(path), "write"), output_set() as outputs:
        if (
            is_equal := path.is_file()
            and path.stat().st_size == len(content)
            and path.read_bytes() == content
        ):
            outputs.claim(path, of, is_kept=True)
        return is_equal


def write_small(path: Path, content: bytes, force: bool = False, of: Path | None = None) -> None:
    if not keep_if_equal(path, content, of):
        with atomic_path(path, force, of) as temporary:
            temporary.write_bytes(content)


def retire(path: Path, of: Path, aside: str | None = None) -> None:
    """Take away a part of the old output that the new one lacks, or give it the name `aside`."""
    with blame(str(path), "write"), output_set() as outputs:
        outputs.claim(path, of)
        outputs.add(outputs.hold(staged(real_path(path), None, aside)), lambda: None)
